/** Alarms, newest first. */
import type { Alarm } from "../model/fleet";
import { Empty, Panel, Time, usePages } from "./parts";
import { linkTo } from "./route";

export function AlarmList(props: { alarms: readonly Alarm[]; showSource?: boolean }) {
  const { shown, pager } = usePages([...props.alarms].reverse(), 8);
  return (
    <Panel title="Alarms">
      {shown.length === 0 && <Empty>None since this page connected.</Empty>}
      <ul class="rows">
        {shown.map((alarm) => (
          <li key={alarm.key} class="alarm">
            <div class="line">
              <span>{alarm.text}</span>
              <Time time={alarm.time} />
            </div>
            {props.showSource && (
              <small>
                <a href={linkTo(alarm)}>{alarm.device ?? alarm.gateway}</a>
                {alarm.device !== undefined && <span class="muted"> on {alarm.gateway}</span>}
              </small>
            )}
          </li>
        ))}
      </ul>
      {pager}
    </Panel>
  );
}
