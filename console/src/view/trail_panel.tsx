/** A tracker's trail, drawn to scale without a map, so that no position leaves the page. */
import { useRef } from "preact/hooks";
import type { Position } from "../model/events";
import { projectTrail } from "../model/trail";
import { plural } from "./format";
import { useWidth } from "./hooks";
import { Panel, Time } from "./parts";

const HEIGHT = 300;

function place({ latitude, longitude }: Position): string {
  const degrees = (angle: number) => `${Math.abs(angle).toFixed(6)}°`;
  return (
    `${degrees(latitude)} ${latitude < 0 ? "S" : "N"}, ` +
    `${degrees(longitude)} ${longitude < 0 ? "W" : "E"}`
  );
}

function Drawing({ trail, width }: { trail: readonly Position[]; width: number }) {
  const { points, bar } = projectTrail(trail, width, HEIGHT);
  const [first, last] = [points[0], points[points.length - 1]];
  const label = `Trail of ${plural(trail.length, "position")}`;
  return (
    <svg role="img" aria-label={label} width={width} height={HEIGHT}>
      <polyline points={points.map(({ x, y }) => `${x.toFixed(1)},${y.toFixed(1)}`).join(" ")} />
      <circle class="start" cx={first?.x} cy={first?.y} r="4" />
      <circle class="halo" cx={last?.x} cy={last?.y} r="13" />
      <circle class="now" cx={last?.x} cy={last?.y} r="5.5" />
      <path d={`M16 ${HEIGHT - 20}v5h${bar.length}v-5M${width - 22} 48V30m-4 5l4-5l4 5`} />
      <text x="22" y={HEIGHT - 22}>
        {bar.metres < 1000 ? `${bar.metres} m` : `${bar.metres / 1000} km`}
      </text>
      <text x={width - 22} y="24" text-anchor="middle">
        N
      </text>
    </svg>
  );
}

export function TrailPanel({ trail }: { trail: readonly Position[] }) {
  const frame = useRef<HTMLDivElement>(null);
  const width = useWidth(frame);
  const last = trail[trail.length - 1];
  const aside = last && (
    <>
      <span class="muted">{place(last)}</span>
      <Time time={last.time} />
    </>
  );
  return (
    <Panel title="Trail" aside={aside}>
      <div ref={frame} class="trail">
        {width > 0 && <Drawing trail={trail} width={width} />}
      </div>
    </Panel>
  );
}
