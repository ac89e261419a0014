/** uPlot charts: a value over time, and a waveform. */
import { useLayoutEffect, useRef } from "preact/hooks";
import uPlot from "uplot";
import type { Waveform } from "../model/events";
import type { Series } from "../model/history";
import type { Reading } from "../model/readings";
import { clock, plural, valueText, withUnit } from "./format";
import { useWidth } from "./hooks";
import { Badge, Empty, Panel, Time } from "./parts";

const FONT = "11px Inter, system-ui, sans-serif";
const DARK = matchMedia("(prefers-color-scheme: dark)");

interface PlotProps {
  label: string;
  height: number;
  overTime: boolean;
  /** The data is read again only when this changes. */
  revision: unknown;
  data: () => uPlot.AlignedData;
  describe: (x: number, y: number | null) => string;
}

function colour(name: string): () => string {
  return () => getComputedStyle(document.body).getPropertyValue(name);
}

function timeLabels(_plot: uPlot, ticks: number[], _axis: number, _room: number, step: number) {
  return ticks.map((tick) => (step < 60_000 ? clock(tick) : clock(tick).slice(0, -3)));
}

function optionsFor(
  { height, overTime }: PlotProps,
  pointed: (plot: uPlot) => void,
): uPlot.Options {
  const axis = { font: FONT, stroke: colour("--muted"), ticks: { show: false }, gap: 4 };
  const across: uPlot.Axis = {
    ...axis,
    size: 22,
    space: overTime ? 90 : 60,
    grid: { show: false },
  };
  const upward: uPlot.Axis = {
    ...axis,
    space: 20,
    grid: { stroke: colour("--line"), width: 1 },
    values: (_plot, ticks) => ticks.map(valueText),
    size: (_plot, labels: string[] | null) =>
      12 + 7 * Math.max(3, ...(labels ?? []).map(({ length }) => length)),
  };
  // At least ten seconds are shown, so that the first point has an axis to sit on.
  const lately: uPlot.Range.Function = (_plot, first, last) => [
    Math.min(first, last - 10_000),
    last,
  ];
  return {
    width: 0,
    height,
    ms: 1,
    padding: [8, 22, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: !overTime } },
    scales: { x: overTime ? { range: lately } : { time: false } },
    axes: [overTime ? { ...across, values: timeLabels } : across, upward],
    series: [
      {},
      {
        stroke: colour("--accent"),
        width: 1.5,
        points: { size: 4, fill: colour("--accent"), space: 24 },
      },
    ],
    hooks: { setCursor: [pointed] },
  };
}

function Plot(props: PlotProps) {
  const frame = useRef<HTMLDivElement>(null);
  const tip = useRef<HTMLSpanElement>(null);
  const plot = useRef<uPlot>();
  const latest = useRef(props);
  latest.current = props;
  const width = useWidth(frame);

  useLayoutEffect(() => {
    const pointed = ({ cursor, data }: uPlot) => {
      const index = cursor.idx ?? -1;
      const x = data[0][index];
      const text = x === undefined ? "" : latest.current.describe(x, data[1]?.[index] ?? null);
      if (tip.current) tip.current.textContent = text;
    };
    const created = new uPlot(optionsFor(props, pointed), props.data(), frame.current ?? undefined);
    const recolour = () => created.redraw(false);
    plot.current = created;
    DARK.addEventListener("change", recolour);
    return () => {
      DARK.removeEventListener("change", recolour);
      created.destroy();
    };
  }, []);
  useLayoutEffect(() => plot.current?.setSize({ width, height: props.height }), [width]);
  useLayoutEffect(() => plot.current?.setData(props.data()), [props.revision]);
  return (
    <div class="plot" role="img" aria-label={props.label}>
      <div ref={frame} />
      <span ref={tip} class="tip" />
    </div>
  );
}

export function SeriesChart(props: { reading: Reading; unit: string; series: Series }) {
  const { reading, unit, series } = props;
  const { points } = series;
  return (
    <figure>
      <figcaption>
        <span class="muted">{reading.label}</span>
        {reading.error ? (
          <span class="bad">{reading.error}</span>
        ) : (
          <strong>{withUnit(reading.value, unit)}</strong>
        )}
      </figcaption>
      <Plot
        label={`Chart of ${reading.label}, ${plural(points.length, "point")}`}
        height={124}
        overTime
        revision={series.revision}
        data={() => [points.map(({ time }) => time), points.map(({ value }) => value)]}
        describe={(time, value) => `${withUnit(value, unit)} at ${clock(time)}`}
      />
    </figure>
  );
}

export function WaveformPanel({ waveform }: { waveform: Waveform }) {
  const { samples, channel } = waveform;
  const summary = `channel ${channel ?? "unknown"}, ${plural(samples.length, "sample")}`;
  const aside = (
    <>
      {!waveform.complete && <Badge tone="warn">incomplete</Badge>}
      <span class="muted">{summary}</span>
      <Time time={waveform.time} />
    </>
  );
  return (
    <Panel title="Latest waveform" aside={aside}>
      {samples.length === 0 ? (
        <Empty>It has no samples.</Empty>
      ) : (
        <figure title="Drag to zoom in; double-click to zoom out">
          <Plot
            label={`Waveform of ${summary}`}
            height={210}
            overTime={false}
            revision={waveform}
            data={() => [samples.map((_, index) => index), samples]}
            describe={(index, value) => `${valueText(value)} at sample ${index}`}
          />
        </figure>
      )}
    </Panel>
  );
}
