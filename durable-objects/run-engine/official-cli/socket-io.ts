/** As much of Engine.IO 4 and Socket.IO 5 as `trigger.dev dev` uses: text frames and one namespace. */
import { DAY, MINUTE } from "../../../shared/durations.ts";
import { MAX_CLI_SOCKET_FRAME_LENGTH } from "../../../shared/limits.ts";

const NAMESPACE = "/dev-worker";

export type ClientFrame =
  { type: "join" | "leave" | "ignored" } | { type: "unknown-namespace"; namespace: string };

/** Subscriptions are among the frames ignored: the CLI is told of every run, and skips those it lacks. */
export function parseFrame(text: string): ClientFrame {
  if (text === "1" || text.startsWith("41") || text.length > MAX_CLI_SOCKET_FRAME_LENGTH) {
    return { type: "leave" };
  }
  if (!text.startsWith("40")) return { type: "ignored" };
  const namespace = /^40(\/[^,]*)/.exec(text)?.[1] ?? "/";
  return namespace === NAMESPACE ? { type: "join" } : { type: "unknown-namespace", namespace };
}

/** Pings would wake the engine, so it announces a day between them. The CLI then reconnects by itself. */
export function openFrame(sid: string): string {
  const timing = { pingInterval: DAY, pingTimeout: MINUTE };
  return `0${JSON.stringify({ sid, upgrades: [], ...timing, maxPayload: MAX_CLI_SOCKET_FRAME_LENGTH })}`;
}

export function joinedFrame(sid: string): string {
  return `40${NAMESPACE},${JSON.stringify({ sid })}`;
}

export function refusalFrame(namespace: string): string {
  const message = `Tideway supports only the ${NAMESPACE} namespace. Use \`tideway run\` in production.`;
  return `44${namespace},${JSON.stringify({ message })}`;
}

/** Tells the CLI to fetch the run's latest snapshot. */
export function notifyFrame(runId: string): string {
  return `42${NAMESPACE},${JSON.stringify(["run:notify", { version: "1", run: { friendlyId: runId } }])}`;
}
