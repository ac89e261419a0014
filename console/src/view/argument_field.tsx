/** The control for one argument of a command, chosen by its type. */
import { wanted } from "../model/arguments";
import { words } from "../model/events";
import type { ArgumentSpec } from "../model/info";
import { type ControlProps, Field } from "./parts";

/** A string that may be longer than this is taken for a document, such as a configuration. */
const LONGEST_LINE = 1024;

interface Props {
  spec: ArgumentSpec;
  value: string;
  problem: string | undefined;
  onChange: (value: string) => void;
  images: readonly string[] | undefined;
  onListImages: () => void;
}

function choicesOf({ type, choices }: ArgumentSpec): [value: string, label: string][] {
  if (type !== "boolean") return choices.map((choice) => [choice, words(choice)]);
  return [
    ["true", "yes"],
    ["false", "no"],
  ];
}

function StoredImages({ images, onChange, onListImages }: Props) {
  return (
    <div class="shortcuts">
      <button type="button" class="link" onClick={onListImages}>
        List stored images
      </button>
      {images?.length === 0 && <span class="muted">The gateway has none.</span>}
      {images?.map((image) => (
        <button key={image} type="button" title={image} onClick={() => onChange(image)}>
          <code>{image.slice(0, 12)}</code>
        </button>
      ))}
    </div>
  );
}

function Control(props: Props & { control: ControlProps }) {
  const { spec, value, onChange } = props;
  const common = {
    ...props.control,
    value,
    required: spec.required,
    onInput: (event: { currentTarget: { value: string } }) => onChange(event.currentTarget.value),
  };
  const choices = choicesOf(spec);
  if (choices.length > 0) {
    return (
      <select {...common}>
        <option value="">{spec.required ? "Choose…" : "Default"}</option>
        {choices.map(([choice, label]) => (
          <option value={choice}>{label}</option>
        ))}
      </select>
    );
  }
  const verbatim = {
    ...common,
    spellcheck: false,
    autocapitalize: "off",
    autocomplete: "off",
  } as const;
  if (spec.type === "object" || (spec.type === "string" && (spec.max ?? 0) > LONGEST_LINE)) {
    return <textarea {...verbatim} rows={spec.type === "object" ? 3 : 8} />;
  }
  const digitsOnly = spec.type === "integer" && (spec.min ?? -1) >= 0;
  return (
    <>
      <input {...verbatim} inputMode={digitsOnly ? "numeric" : "text"} />
      {spec.type === "image" && <StoredImages {...props} />}
      {spec.type === "time" && (
        <div class="shortcuts">
          <button type="button" class="link" onClick={() => onChange(new Date().toISOString())}>
            Use this computer’s time
          </button>
        </div>
      )}
    </>
  );
}

export function ArgumentField(props: Props) {
  const { spec, problem } = props;
  const takes = choicesOf(spec).length > 0 ? "" : `Takes ${wanted(spec)}.`;
  const hint = [spec.help?.replace(/\.?$/, "."), takes].filter(Boolean).join(" ");
  return (
    <Field label={spec.name} optional={!spec.required} hint={hint} problem={problem}>
      {(control) => <Control {...props} control={control} />}
    </Field>
  );
}
