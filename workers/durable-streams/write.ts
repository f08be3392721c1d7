import {
  type AppendVerdict,
  type Producer,
  standaloneAddress,
  streamLog,
  standaloneStream,
} from "../../durable-objects/stream-log/client.ts";
import { DO_NOT_RETRY, Failure } from "../../shared/failure.ts";
import { MAX_STREAM_APPEND_BYTES } from "../../shared/limits.ts";
import { type Caller, requireScope } from "../auth/authenticate.ts";
import { readBytes, requireUncompressed } from "../http/body.ts";
import { type AppContext, originOf } from "../http/context.ts";
import { invalid } from "../streams/read-request.ts";
import { piecesOf } from "./body.ts";
import {
  closesStream,
  contentTypeOf,
  descriptionHeaders,
  expiryOf,
  forkOf,
  positionHeaders,
  producerOf,
  writerSeqOf,
} from "./headers.ts";

function readBody(c: AppContext): Promise<Uint8Array> {
  requireUncompressed(c, "a stream's content");
  return readBytes(c, MAX_STREAM_APPEND_BYTES);
}

export async function createStream(c: AppContext, caller: Caller, name: string): Promise<Response> {
  const fork = forkOf(c);
  if (fork) requireScope(caller, "read", [["streams", fork.source]]);
  const expiry = expiryOf(c);
  let contentType = contentTypeOf(c);
  const body = await readBody(c);
  if (fork && body.length > 0)
    contentType ??= (await streamLog(c.env, standaloneAddress(caller.environment, fork.source)).describe())
      .contentType;
  const { isNew, stream } = await standaloneStream(c.env, caller.environment, name).create({
    ...expiry,
    contentType,
    fork,
    pieces: piecesOf(body, contentType),
    closes: closesStream(c),
  });
  const headers = descriptionHeaders(stream);
  if (isNew) headers.location = originOf(c) + new URL(c.req.url).pathname;
  return new Response(null, { status: isNew ? 201 : 200, headers });
}

function refusalOf(result: AppendVerdict, sent: Producer | undefined): Failure | undefined {
  const refuse = (status: number, code: string, message: string, headers = {}): Failure =>
    new Failure(status, message, { code, headers: { ...DO_NOT_RETRY, ...headers } });
  const { verdict, tail, producer } = result;
  switch (verdict) {
    case "closed":
      return refuse(409, "stream_closed", "The stream is closed", positionHeaders(tail, true));
    case "other-type":
      return refuse(409, "conflict", "The Content-Type is not the stream's");
    case "stale-writer-seq":
      return refuse(409, "conflict", "Stream-Seq must sort after that of the last append");
    case "stale-epoch":
      return refuse(403, "writer_fenced", "The producer has a later epoch", {
        "producer-epoch": String(producer?.epoch),
      });
    case "epoch-not-at-start":
      return invalid("A new Producer-Epoch must start at Producer-Seq 0");
    case "gap": {
      const expected = String(producer ? producer.seq + 1 : 0);
      return refuse(409, "chunk_gap", `The append would leave a gap: send Producer-Seq ${expected} next`, {
        "producer-expected-seq": expected,
        "producer-received-seq": String(sent?.seq),
      });
    }
    default:
      return undefined;
  }
}

export async function appendToStream(c: AppContext, caller: Caller, name: string): Promise<Response> {
  const request = { producer: producerOf(c), writerSeq: writerSeqOf(c), closes: closesStream(c) };
  const body = await readBody(c);
  const hasBody = body.length > 0;
  const contentType = hasBody ? contentTypeOf(c) : undefined;
  if (!hasBody && !request.closes) throw invalid("An append needs a body, or Stream-Closed: true");
  if (hasBody && contentType === undefined) throw invalid("An append needs a Content-Type");
  const pieces = piecesOf(body, contentType);
  if (hasBody && pieces.length === 0) throw invalid("An empty array has no message to append");

  const result = await standaloneStream(c.env, caller.environment, name).append({
    ...request,
    contentType,
    pieces,
  });
  const refusal = refusalOf(result, request.producer);
  if (refusal) throw refusal;
  const { verdict, tail, isClosed, producer } = result;
  const headers = {
    ...positionHeaders(tail, isClosed),
    ...(producer && { "producer-epoch": String(producer.epoch), "producer-seq": String(producer.seq) }),
  };
  return new Response(null, { status: producer && hasBody && verdict === "stored" ? 200 : 204, headers });
}
