/** One device or port: its values, charts, waveform, trail, events, alarms and commands. */
import type { Device } from "../model/fleet";
import type { History } from "../model/history";
import { portOf, sameTarget, type Target } from "../model/topics";
import type { Session } from "../session";
import { AlarmList } from "./alarm_list";
import { SeriesChart, WaveformPanel } from "./charts";
import { CommandForm } from "./command_form";
import { CommandList } from "./command_list";
import { ago, clock, withUnit } from "./format";
import { PortBadge } from "./gateway_page";
import { Empty, Fact, PageHead, Panel, PresenceBadge, Time, usePages } from "./parts";
import { linkTo } from "./route";
import { TrailPanel } from "./trail_panel";

interface Props {
  device: Device;
  history: History;
}

function Values({ device, history }: Props) {
  const readings = [...device.values.values()];
  const others = readings.filter(({ label }) => !history.series.has(label));
  const heard = device.heard !== undefined && <span class="muted">{ago(device.heard)}</span>;
  return (
    <Panel title="Values" aside={heard}>
      {readings.length === 0 && <Empty>No values yet. They appear as the device reports.</Empty>}
      <div class="charts">
        {readings.flatMap((reading) => {
          const series = history.series.get(reading.label);
          const unit = device.unitOf(reading);
          return series ? <SeriesChart key={reading.label} {...{ reading, unit, series }} /> : [];
        })}
      </div>
      <dl class="facts">
        {others.map((reading) => (
          <Fact key={reading.label} label={reading.label} note={reading.error}>
            {withUnit(reading.value, device.unitOf(reading))}
          </Fact>
        ))}
      </dl>
    </Panel>
  );
}

function EventLog({ history }: { history: History }) {
  const { shown, pager } = usePages([...history.events].reverse(), 8);
  return (
    <Panel title="Events">
      {shown.length === 0 && <Empty>None yet.</Empty>}
      <ul class="rows">
        {shown.map(({ key, time, type, text }) => (
          <li key={key}>
            <details class="event">
              <summary class="line">
                <span>{type}</span>
                <code class="muted">{text}</code>
                <Time time={time} />
              </summary>
              <pre>{text}</pre>
            </details>
          </li>
        ))}
      </ul>
      {pager}
    </Panel>
  );
}

function Head({ device }: { device: Device }) {
  const { gateway, name, target, presence, since } = device;
  if (device.isPort) {
    return (
      <PageHead target={target} status={<PortBadge gateway={gateway} name={name} />}>
        {["Port", device.driver, device.port?.transport].filter(Boolean).join(" · ")}
      </PageHead>
    );
  }
  return (
    <PageHead target={target} status={<PresenceBadge presence={presence} />}>
      Device on port{" "}
      <a href={linkTo({ gateway: gateway.id, device: portOf(name) })}>{portOf(name)}</a>
      {device.driver && ` · driver ${device.driver}`}
      {presence !== "unknown" && since !== undefined && ` · since\u00a0${clock(since)}`}
    </PageHead>
  );
}

export function DevicePage({ session, device }: { session: Session; device: Device }) {
  const { fleet } = session;
  const { gateway, name, isPort } = device;
  const history = fleet.watch(device);
  const waveform = fleet.waveforms.get(device);
  const own = (item: Target) => sameTarget(item, device.target);
  const specs = device.port?.commands.filter(({ to }) => to.includes(isPort ? "port" : "device"));
  const portError = isPort && gateway.health?.ports.get(name)?.lastError;
  return (
    <>
      <Head device={device} />
      {portError && <p class="notice warn">Last error: {portError}</p>}
      <div class="columns">
        <div class="stack">
          {history.trail.length > 0 && <TrailPanel trail={history.trail} />}
          {!isPort && <Values device={device} history={history} />}
          {waveform && <WaveformPanel waveform={waveform} />}
          {isPort && <EventLog history={history} />}
        </div>
        <div class="stack side">
          <CommandForm session={session} gateway={gateway} device={name} specs={specs ?? []} />
          <CommandList session={session} commands={fleet.commands.all.filter(own)} />
          {!isPort && <AlarmList alarms={fleet.alarms.filter(own)} />}
        </div>
        {!isPort && <EventLog history={history} />}
      </div>
    </>
  );
}
