/** Two kinds of hibernating socket: the CLI's own, and one for each dequeue that a Worker is holding. */
import { randomText } from "../../../shared/ids.ts";
import type { Host, SocketHandler } from "../feature.ts";
import type { Commit } from "../transaction.ts";
import { joinedFrame, notifyFrame, openFrame, parseFrame, refusalFrame } from "./socket-io.ts";

export const CLI_SOCKET_TAG = "official-cli";

/** A Worker sends `watch` and gets it back once it counts. `ready` follows, once, if runs are queued. */
export const QUEUE_WATCH = { watch: "watch", ready: "ready" } as const;

type Role = "cli" | "watcher" | null;

function setRole(socket: WebSocket, role: Role): void {
  socket.serializeAttachment(role);
}

function hangUp(socket: WebSocket): void {
  setRole(socket, null);
  if (socket.readyState === WebSocket.OPEN) socket.close(1000);
}

export const cliSocket: SocketHandler = {
  tag: CLI_SOCKET_TAG,
  open: (_host, socket) => socket.send(openFrame(randomText(20))),
  message(_host, socket, text) {
    if (socket.readyState !== WebSocket.OPEN) return;
    if (text === QUEUE_WATCH.watch) {
      setRole(socket, "watcher");
      return socket.send(QUEUE_WATCH.watch);
    }
    const frame = parseFrame(text);
    if (frame.type === "leave") hangUp(socket);
    if (frame.type === "unknown-namespace") socket.send(refusalFrame(frame.namespace));
    if (frame.type === "join") {
      setRole(socket, "cli");
      socket.send(joinedFrame(randomText(20)));
    }
  },
  close: (_host, socket) => hangUp(socket),
};

/** Nothing depends on these arriving: the CLI also polls each of its runs, and a held dequeue times out. */
export function tellCliSockets(host: Host, { cliNotifications, hasUnservedRuns }: Commit): void {
  if (cliNotifications.size === 0 && !hasUnservedRuns) return;
  for (const socket of host.ctx.getWebSockets(CLI_SOCKET_TAG)) {
    if (socket.readyState !== WebSocket.OPEN) continue;
    const role = socket.deserializeAttachment() as Role;
    if (role === "cli") for (const runId of cliNotifications) socket.send(notifyFrame(runId));
    if (role === "watcher" && hasUnservedRuns) {
      setRole(socket, null);
      socket.send(QUEUE_WATCH.ready);
    }
  }
}
