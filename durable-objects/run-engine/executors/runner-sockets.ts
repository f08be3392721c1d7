import { Failure } from "../../../shared/failure.ts";
import { ENDPOINT_TIMEOUT_MS, WAKE_REQUEST_LIFE_MS } from "../../../shared/limits.ts";
import { errorFields, log } from "../../../shared/log.ts";
import {
  type AttemptResult,
  type EngineMessage,
  type RunnerMessage,
  WAKE_SIGNATURE_HEADER,
} from "../../../shared/runner-protocol.ts";
import { hmac } from "../../../shared/secrets.ts";
import { toHex } from "../../../shared/text.ts";
import { isTooLargeToInline, offloadPacket } from "../../../database/packet-store.ts";
import type { Host, SocketHandler } from "../feature.ts";
import type { Commit } from "../transaction.ts";
import { hearWatcher, setWatched } from "../versions/presence.ts";
import { wantedVersions } from "../versions/records.ts";
import { RUNNERS } from "./records.ts";
import { applyRunnerMessage } from "./runner-conversation.ts";
import { parseRunnerMessage } from "./runner-messages.ts";
import { disconnectRunner } from "./runners.ts";

export const RUNNER_TAG = "runner";

/** Stands for the runner of a socket that only hears of versions. A runner's id cannot contain a space. */
const WATCHER = "version watcher";

/** A socket belongs to a runner from its hello until it is closed or replaced. */
function runnerOf(socket: WebSocket): string | undefined {
  return (socket.deserializeAttachment() as string | null) ?? undefined;
}

function socketsByRunner(host: Host): Map<string | undefined, WebSocket> {
  return new Map(host.ctx.getWebSockets(RUNNER_TAG).map((socket) => [runnerOf(socket), socket]));
}

function watchersOf(host: Host): WebSocket[] {
  return host.ctx.getWebSockets(RUNNER_TAG).filter((socket) => runnerOf(socket) === WATCHER);
}

function send(socket: WebSocket | undefined, message: EngineMessage): void {
  // What a closing socket misses, the runner's next hello recovers.
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message));
}

function hangUp(socket: WebSocket | undefined, code: number): void {
  socket?.serializeAttachment(null);
  if (socket?.readyState === WebSocket.OPEN) socket.close(code);
}

function drop(host: Host, socket: WebSocket, code: number): void {
  const id = runnerOf(socket);
  hangUp(socket, code);
  // A receipt may be on its way along a socket that the engine closes, so those runs count as begun.
  if (id && code !== 1000) host.transact((tx) => tx.receipts.settle(id));
  if (id === WATCHER) host.transact((tx) => setWatched(tx, watchersOf(host).length > 0));
  else if (id) host.transact((tx) => disconnectRunner(tx, id));
}

function answerWatcher(
  host: Host,
  socket: WebSocket,
  { failures }: Extract<RunnerMessage, { type: "watch" }>,
): void {
  if ((runnerOf(socket) ?? WATCHER) !== WATCHER)
    throw new Failure(400, "Watch versions on a socket of its own");
  // The dispatch that ends the first transaction may want more versions, so the list is read in a second.
  host.transact((tx) => hearWatcher(tx, failures));
  const versions = host.transact(wantedVersions);
  socket.serializeAttachment(WATCHER);
  send(socket, { type: "versions", versions, noted: failures.map(({ version }) => version) });
}

function refuse(host: Host, socket: WebSocket, error: string): void {
  send(socket, { type: "refused", error });
  drop(host, socket, 1008);
}

async function offloadOutputs(host: Host, results: AttemptResult[]): Promise<void> {
  for (const result of results) {
    if (result.ok) result.output = await offloadPacket(host.env.STORAGE, host.environment.id, result.output);
  }
}

export const runnerSocket: SocketHandler = {
  tag: RUNNER_TAG,
  async message(host, socket, text) {
    try {
      const message = parseRunnerMessage(text);
      if (message.type === "watch") return answerWatcher(host, socket, message);
      const id = message.type === "hello" ? message.runnerId : runnerOf(socket);
      if (!id) throw new Failure(400, "Send hello first");
      if (
        message.type === "results" &&
        message.results.some((it) => it.ok && isTooLargeToInline(it.output))
      ) {
        await offloadOutputs(host, message.results);
      }
      applyRunnerMessage(host.transact.bind(host), id, message, (welcome) => {
        const earlier = socketsByRunner(host).get(id);
        if (earlier !== socket) hangUp(earlier, 1000);
        socket.serializeAttachment(id);
        send(socket, welcome);
      });
    } catch (error) {
      if (socket.readyState !== WebSocket.OPEN) return;
      if (error instanceof Failure) return refuse(host, socket, error.message);
      // The runner reconnects, and sends again whatever was not acknowledged.
      log("error", "runner_message_failed", { environmentId: host.environment.id, ...errorFields(error) });
      drop(host, socket, 1011);
    }
  },
  close: (host, socket) => drop(host, socket, 1000),
};

/** A restart closes sockets without telling the object. */
export function noticeClosedSockets(host: Host): void {
  const sockets = socketsByRunner(host);
  host.transact((tx) => {
    setWatched(tx, sockets.has(WATCHER));
    for (const runner of tx.documents(RUNNERS).all())
      if (!sockets.has(runner.id)) disconnectRunner(tx, runner.id);
  });
}

export const DISCONNECT_EFFECT = "disconnect-runners";

/**
 * For a key that is revoked now, or expires `at` a time. Runners whose key still works come straight back,
 * and keep their runs.
 */
export function disconnectRunners(host: Host, { at }: { at?: number } = {}): void {
  if (at !== undefined) return host.transact((tx) => tx.effects.add(DISCONNECT_EFFECT, String(at), at));
  for (const socket of host.ctx.getWebSockets(RUNNER_TAG)) drop(host, socket, 1012);
}

async function wake(host: Host, url: string, secret: string): Promise<void> {
  const time = String(Date.now());
  // An object may have only six requests waiting for headers, and the outbox needs one of them.
  const unanswered = new AbortController();
  const timer = setTimeout(() => unanswered.abort(), ENDPOINT_TIMEOUT_MS);
  try {
    const response = await fetch(url, {
      method: "POST",
      headers: { [WAKE_SIGNATURE_HEADER]: `${time}.${toHex(await hmac(secret, time))}` },
      redirect: "manual",
      signal: AbortSignal.any([unanswered.signal, AbortSignal.timeout(WAKE_REQUEST_LIFE_MS)]),
    }).finally(() => clearTimeout(timer));
    if (!response.ok)
      log("warn", "wake_up_refused", { environmentId: host.environment.id, status: response.status });
    // A Worker without hosts lives only as long as someone reads its response.
    await response.body?.pipeTo(new WritableStream());
  } catch (error) {
    log("warn", "wake_up_failed", { environmentId: host.environment.id, ...errorFields(error) });
  }
}

export function tellRunners(host: Host, commit: Commit): void {
  for (const { url, secret } of commit.wakeUps) host.ctx.waitUntil(wake(host, url, secret));
  const { wantedVersions: versions } = commit;
  if (versions) for (const socket of watchersOf(host)) send(socket, { type: "versions", versions });
  if (commit.work.size === 0 && commit.dismissed.length === 0) return;
  const sockets = socketsByRunner(host);
  for (const [id, work] of commit.work) send(sockets.get(id), work);
  for (const id of commit.dismissed) hangUp(sockets.get(id), 1000);
}
