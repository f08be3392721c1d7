import { withDatabase } from "../../../database/connect.ts";
import { deleteSession } from "../../../database/sessions.ts";
import {
  type ChatInput,
  closedHeaders,
  controlOf,
  inputSeqOf,
  SESSION_CLOSED,
  TURN_COMPLETE,
  turnHeaders,
} from "../../../shared/chat-protocol.ts";
import { PUBLIC_STATUS } from "../../../shared/run.ts";
import { type Direction, type Session, streamKeyOf } from "../../../shared/session.ts";
import type { StreamLogClient } from "../../stream-log/client.ts";
import type { Host } from "../feature.ts";
import type { Transaction } from "../transaction.ts";
import {
  ANNOUNCE_CLOSE_EFFECT,
  findSession,
  hasLiveRun,
  isOwedAnswer,
  saveProgress,
  SESSIONS,
} from "./records.ts";
import { sessionLog, snapshotPrefix } from "./storage.ts";
import { noteSessionTurn } from "./turns.ts";

function sessionOf(host: Host, id: string): Session | undefined {
  return host.transact((tx) => findSession(tx, id)?.session);
}

function logOf(host: Host, session: Session, direction: Direction): StreamLogClient {
  return sessionLog(host.env, host.environment, { key: streamKeyOf(session), direction });
}

function planAbandonment(
  tx: Transaction,
  id: string,
): { inputSeq: number; errorText: string; epoch: number } | undefined {
  const found = findSession(tx, id);
  if (
    found?.progress.askedSeq === undefined ||
    !isOwedAnswer(found.progress) ||
    hasLiveRun(tx, found.session)
  )
    return undefined;
  const { session, progress } = found;
  if (progress.writer) {
    progress.writer = { epoch: progress.writer.epoch + 1 };
    saveProgress(tx, progress);
  }
  const run = tx.runs.find(session.currentRunId);
  const errorText =
    session.closedAt === null
      ? `The agent's run ended${run ? ` (${PUBLIC_STATUS[run.status]})` : ""} before it had answered.`
      : "The chat was closed before the agent had answered.";
  // Epoch 0 yields to the chat's first agent, should a new message start one meanwhile.
  return { inputSeq: found.progress.askedSeq, errorText, epoch: progress.writer?.epoch ?? 0 };
}

/** Ends, with an error, a turn that no run is going to finish. */
export async function abandonTurn(host: Host, id: string): Promise<void> {
  const session = sessionOf(host, id);
  if (!session) return;
  const output = logOf(host, session, "out");
  // The agent may have died between storing its `turn-complete` and our hearing of it.
  const { last } = await output.peek();
  const plan = host.transact((tx) => {
    if (last && controlOf(last) === TURN_COMPLETE)
      noteSessionTurn(tx, { ref: id, seq: last.seq, inputSeq: inputSeqOf(last) });
    return planAbandonment(tx, id);
  });
  if (plan) {
    const { inputSeq, errorText, epoch } = plan;
    const records = [
      { json: JSON.stringify({ type: "error", errorText }) },
      { body: "", headers: turnHeaders(TURN_COMPLETE, inputSeq) },
    ];
    const { seqs } = await output.append(records, { key: `abandon/${inputSeq}`, epoch });
    host.transact((tx) => noteSessionTurn(tx, { ref: id, seq: Math.max(...seqs), inputSeq }));
  }
  if (sessionOf(host, id)?.closedAt) host.transact((tx) => tx.effects.add(ANNOUNCE_CLOSE_EFFECT, id));
}

/** A live run hears of it on `.in`. Readers stop at the news, so they get it only once every turn has ended. */
export async function announceClose(host: Host, id: string): Promise<void> {
  const found = host.transact((tx) => findSession(tx, id));
  if (!found) return;
  const { session, progress } = found;
  if (host.transact((tx) => hasLiveRun(tx, session))) {
    const input: ChatInput = { kind: "message", payload: { chatId: streamKeyOf(session), trigger: "close" } };
    await logOf(host, session, "in").append([{ json: JSON.stringify(JSON.stringify(input)) }], {
      key: "close",
    });
  } else if (!isOwedAnswer(progress)) {
    const output = logOf(host, session, "out");
    const { last } = await output.peek();
    // An official agent writes this record itself.
    if (last && controlOf(last) === SESSION_CLOSED) return;
    await output.append([{ body: "", headers: closedHeaders(session.closedReason ?? undefined) }], {
      key: "close",
    });
  }
}

export async function purgeSession(host: Host, id: string): Promise<void> {
  const session = sessionOf(host, id);
  if (!session) return;
  const { STORAGE, HYPERDRIVE } = host.env;
  await Promise.all([logOf(host, session, "in").finish(), logOf(host, session, "out").finish()]);
  for (let isTruncated = true; isTruncated; ) {
    const { objects, truncated } = await STORAGE.list({ prefix: snapshotPrefix(host.environment.id, id) });
    if (objects.length > 0) await STORAGE.delete(objects.map(({ key }) => key));
    isTruncated = truncated;
  }
  // A copy still in the outbox would bring the row back.
  await host.flushed();
  await withDatabase(HYPERDRIVE.connectionString, (sql) => deleteSession(sql, host.environment.id, id));
  host.transact((tx) => {
    if (!tx.isFlushed(findSession(tx, id)?.session ?? {}))
      throw new Error("The session changed during its purge");
    saveProgress(tx, { id: streamKeyOf(session), sessionId: id, restarts: 0 });
    tx.documents(SESSIONS).delete(id);
  });
}
