import { CLI_SOCKET_TAG, openEngineSocket, QUEUE_WATCH } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import type { AppContext } from "../http/context.ts";

export interface QueueWatch extends Disposable {
  /** True when runs have been queued; false if time ran out, or the engine or the caller went away. */
  ready: Promise<boolean>;
}

/** Resolves once no queued run can go unnoticed. The engine hibernates while the Worker waits. */
export async function watchQueue(
  c: AppContext,
  environment: Environment,
  timeoutMs: number,
): Promise<QueueWatch> {
  const socket = (await openEngineSocket(c.env, environment, CLI_SOCKET_TAG)).webSocket as WebSocket;
  const watching = Promise.withResolvers<void>();
  const ready = Promise.withResolvers<boolean>();
  const giveUp = (): void => {
    watching.resolve();
    ready.resolve(false);
  };
  const timer = setTimeout(giveUp, timeoutMs);
  c.req.raw.signal.addEventListener("abort", giveUp);
  socket.addEventListener("close", giveUp);
  socket.addEventListener("error", giveUp);
  socket.addEventListener("message", ({ data }) => {
    if (data === QUEUE_WATCH.watch) watching.resolve();
    if (data === QUEUE_WATCH.ready) ready.resolve(true);
  });
  socket.accept();
  socket.send(QUEUE_WATCH.watch);
  await watching.promise;
  return {
    ready: ready.promise,
    [Symbol.dispose]() {
      clearTimeout(timer);
      if (socket.readyState === WebSocket.OPEN) socket.close(1000);
    },
  };
}
