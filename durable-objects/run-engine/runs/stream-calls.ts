import { logStreamName } from "../../../shared/log-line.ts";
import { outputStreamName } from "../../../shared/withdrawal.ts";
import { streamLog } from "../../stream-log/client.ts";
import type { Host } from "../feature.ts";
import type { Commit } from "../transaction.ts";
import { noteLogCopied, readLog } from "./short-log.ts";

/** Brings a log's stream up to date with the lines that the engine holds. */
export async function copyLog(host: Host, runId: string): Promise<void> {
  const copy = host.transact((tx) => readLog(tx, runId));
  if (!copy) return;
  const stream = streamLog(host.env, { environment: host.environment, name: logStreamName(runId) });
  for (const { clientId, lines } of copy.log ?? []) {
    const body = new TextEncoder().encode(`${lines.join("\n")}\n`);
    const { failure } = await stream.write({ clientId, firstIndex: 0, body });
    // A stream that is full or has ended would refuse them for ever.
    if (failure && (failure.status >= 500 || failure.status === 429)) throw failure;
  }
  if (!copy.isClosed) return;
  await stream.finish();
  host.transact((tx) => noteLogCopied(tx, runId));
}

export function tellAttachedStreams({ env, ctx, environment }: Host, commit: Commit): void {
  for (const { runId, key, writer, replaces } of commit.attachedStreams) {
    const stream = streamLog(env, { environment, runId, key, name: outputStreamName(runId, key) });
    // A stream that misses this asks the engine.
    ctx.waitUntil(stream.noteAttached(writer, replaces).catch(() => {}));
  }
}
