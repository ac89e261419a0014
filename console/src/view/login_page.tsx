/** Asks for a broker and a login, and says why the last attempt failed. */
import type { InputHTMLAttributes } from "preact";
import { useState } from "preact/hooks";
import { brokerProblem, isExposed, type Login, prefixProblem } from "../model/login";
import type { Session } from "../session";
import { Field, Heading, useFocusOnProblem } from "./parts";

interface Props {
  initial: Login;
  session: Session | undefined;
  onConnect: (login: Login) => void;
}

export function LoginPage({ initial, session, onConnect }: Props) {
  const [login, setLogin] = useState(initial);
  const [problems, setProblems] = useState<Partial<Record<keyof Login, string | undefined>>>({});
  const form = useFocusOnProblem(problems);

  const submit = (event: Event) => {
    event.preventDefault();
    const next = { ...login, broker: login.broker.trim(), prefix: login.prefix.trim() };
    const found = {
      broker: brokerProblem(next.broker, location),
      prefix: prefixProblem(next.prefix),
      username: next.password && !next.username ? "A password needs a user name." : undefined,
    };
    setProblems(found);
    if (!Object.values(found).some(Boolean)) onConnect(next);
  };
  const field = (key: keyof Login, label: string, input: InputHTMLAttributes, hint?: string) => (
    <Field label={label} hint={hint} problem={problems[key]}>
      {(control) => (
        <input
          {...control}
          {...input}
          autocapitalize="off"
          spellcheck={false}
          value={login[key]}
          onInput={(event) => setLogin({ ...login, [key]: event.currentTarget.value })}
        />
      )}
    </Field>
  );
  const exposure = isExposed(login.broker) ? "ws:// is not encrypted. Prefer wss://." : undefined;
  return (
    <main class="login">
      <form ref={form} class="panel" noValidate onSubmit={submit}>
        <Heading title="Connect to your broker" />
        <p class="muted">
          This page talks only to the MQTT broker that your gateways use. It stores nothing.
        </p>
        {session?.problem && (
          <p class="notice bad" role="alert">
            <strong>{session.link === "refused" ? "Login refused." : "Not connected."}</strong>{" "}
            {session.problem}
          </p>
        )}
        {field("broker", "Broker", { type: "url", placeholder: "wss://broker.example.com:8884" })}
        {field("prefix", "Topic prefix", {})}
        {field("username", "User name", { autocomplete: "username" })}
        {field("password", "Password", { type: "password", autocomplete: "off" }, exposure)}
        <button class="primary">
          {session?.link === "connecting" ? "Connecting…" : "Connect"}
        </button>
      </form>
    </main>
  );
}
