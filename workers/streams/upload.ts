/** The chunk protocol, for any stream: numbered lines from a named writer. The caller has checked access. */
import type {
  StreamLogClient,
  UploadResult,
  UploadStart,
  WriterPosition,
} from "../../durable-objects/stream-log/client.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_CLIENT_ID_LENGTH, MAX_WHOLE_UPLOAD_BYTES } from "../../shared/limits.ts";
import {
  CLIENT_ID_HEADER,
  LAST_CHUNK_HEADER,
  LAST_SEQ_HEADER,
  RESUME_FROM_HEADER,
} from "../../shared/stream-record.ts";
import type { ScopeMark } from "../../shared/withdrawal.ts";
import { bearerOf } from "../auth/authenticate.ts";
import { keyTrustedUntil } from "../auth/key-cache.ts";
import { readBytes, requireUncompressed } from "../http/body.ts";
import { type AppContext, requestIdentity } from "../http/context.ts";
import { requireUpgrade } from "../http/upgrade.ts";
import { invalid, parseWholeNumber } from "./read-request.ts";

const CLIENT_ID = new RegExp(`^[ -~]{1,${MAX_CLIENT_ID_LENGTH}}$`);

function clientIdOf(c: AppContext): string {
  const clientId = c.req.header(CLIENT_ID_HEADER) ?? "default";
  if (!CLIENT_ID.test(clientId)) {
    throw invalid(`X-Client-Id must be 1 to ${MAX_CLIENT_ID_LENGTH} printable ASCII characters`);
  }
  return clientId;
}

function positionHeaders(position: WriterPosition | undefined): Record<string, string> {
  if (!position) return { [LAST_CHUNK_HEADER]: "-1" };
  return { [LAST_CHUNK_HEADER]: String(position.lastIndex), [LAST_SEQ_HEADER]: String(position.lastSeq) };
}

/** Every error response gives the writer's last stored chunk, so that it can resume. */
function withPosition({ status, message, details }: Failure, position: WriterPosition | undefined): Failure {
  return new Failure(status, message, {
    ...details,
    headers: { ...details.headers, ...positionHeaders(position) },
    body: { ...details.body, lastChunkIndex: position?.lastIndex ?? -1 },
  });
}

async function parseStart(c: AppContext, log: StreamLogClient): Promise<UploadStart> {
  const resumeFrom = c.req.header(RESUME_FROM_HEADER);
  // With neither header, a second body must not be mistaken for a resend of the first.
  if (resumeFrom === undefined && c.req.header(CLIENT_ID_HEADER) === undefined) return { firstIndex: 0 };
  const clientId = clientIdOf(c);
  try {
    return { clientId, firstIndex: parseWholeNumber("X-Resume-From-Chunk", resumeFrom ?? "0", 0) };
  } catch (error) {
    throw withPosition(error as Failure, await log.position(clientId));
  }
}

async function store(c: AppContext, log: StreamLogClient, start: UploadStart): Promise<UploadResult> {
  const { clientId } = start;
  const isSmall = Number(c.req.header("content-length")) <= MAX_WHOLE_UPLOAD_BYTES;
  if (clientId === undefined || !isSmall) return log.upload(start, c.req.raw.body);
  return log.write({ ...start, clientId, body: await readBytes(c, MAX_WHOLE_UPLOAD_BYTES) });
}

/** Answers once the body has ended and all of its lines are durable. */
export async function receiveChunks(
  c: AppContext,
  log: StreamLogClient,
  marks?: ScopeMark[],
): Promise<Response> {
  requireUncompressed(c, "lines");
  const start = { ...(await parseStart(c, log)), writer: requestIdentity(c).attempt, marks };
  const { position, failure } = await store(c, log, start);
  if (start.clientId === undefined) {
    if (failure) throw failure;
    return new Response(null);
  }
  if (failure) throw withPosition(failure, position);
  return new Response(null, { headers: positionHeaders(position) });
}

/** Joins the writer to its stream, so that no message costs the Worker anything. */
export async function acceptWriterSocket(c: AppContext, log: StreamLogClient): Promise<Response> {
  requireUpgrade(c);
  if (c.req.header(CLIENT_ID_HEADER) === undefined) throw invalid("A socket needs the header X-Client-Id");
  const webSocket = await log.openWriterSocket({
    clientId: clientIdOf(c),
    writer: requestIdentity(c).attempt,
    trustedUntil: keyTrustedUntil(c, bearerOf(c)),
  });
  return new Response(null, { status: 101, webSocket });
}

export async function reportLastChunk(c: AppContext, log: StreamLogClient): Promise<Response> {
  const position = await log.position(clientIdOf(c));
  return new Response(null, { headers: { ...positionHeaders(position), "cache-control": "no-store" } });
}
