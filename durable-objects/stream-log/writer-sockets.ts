/**
 * The stream's end of `shared/writer-protocol.ts`. The Worker checks the upgrade and then has no part in it.
 *
 * A message is stored exactly as a request's body is. All that a socket needs is in its attachment, and it sets
 * no timer, so the object hibernates under an idle one.
 */
import { z } from "zod";
import { Failure, tooLarge } from "../../shared/failure.ts";
import { MAX_WRITER_MESSAGE_BYTES, MAX_WRITER_SOCKETS } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import { bodyMemory, outOfMemory } from "../../shared/memory-budget.ts";
import { parseWith } from "../../shared/schemas.ts";
import { isJson } from "../../shared/stream-record.ts";
import type { MessageHead } from "../../shared/writer-protocol.ts";
import { writing } from "./attachment.ts";
import { NEWLINE } from "./piece.ts";
import { Marks } from "./scope-schemas.ts";
import type { Stream } from "./stream.ts";
import type { SocketWriter, StreamAddress, WholeUpload } from "./types.ts";

const WRITER_TAG = "writer";
/** A refusal closes the socket with this plus the status that a request would get. */
const REFUSAL_CODE_BASE = 4000;

const Head: z.ZodType<MessageHead> = z.object({ from: z.int().min(0), scopes: Marks.optional() });

const encoder = new TextEncoder();
const decoder = new TextDecoder();

interface SavedWriter extends SocketWriter {
  address: StreamAddress;
}

interface OpenWriter extends SavedWriter {
  /** Settles when the messages so far may be staged, so that none overtakes one that waits for the engine. */
  attached?: Promise<void>;
  acknowledgedIndex?: number;
  isRefused?: boolean;
}

function invalid(message: string): Failure {
  return new Failure(400, message, { code: "invalid_request" });
}

function uploadOf(
  { clientId, writer, trustedUntil }: SocketWriter,
  message: string | ArrayBuffer,
): WholeUpload {
  if (Date.now() >= trustedUntil) {
    throw new Failure(401, "The key must be checked again", { code: "socket_expired" });
  }
  const bytes = typeof message === "string" ? encoder.encode(message) : new Uint8Array(message);
  if (bytes.length > MAX_WRITER_MESSAGE_BYTES) throw tooLarge("A message", MAX_WRITER_MESSAGE_BYTES);
  const bodyStart = bytes.indexOf(NEWLINE) + 1;
  const head = decoder.decode(bytes.subarray(0, bodyStart));
  if (!isJson(head) || bytes.at(-1) !== NEWLINE) throw invalid("A message must be a head and whole lines");
  const { from, scopes } = parseWith(Head, JSON.parse(head));
  if (scopes && !writer) throw invalid("Scopes need an attempt");
  return { clientId, writer, firstIndex: from, marks: scopes, body: bytes.subarray(bodyStart) };
}

export function isWriterSocket(ctx: DurableObjectState, socket: WebSocket): boolean {
  return ctx.getTags(socket).includes(WRITER_TAG);
}

export class WriterSockets {
  readonly #ctx: DurableObjectState;
  readonly #open = new WeakMap<WebSocket, OpenWriter>();

  constructor(ctx: DurableObjectState) {
    this.#ctx = ctx;
  }

  /** Returns the writer's end. */
  accept(writer: SavedWriter): WebSocket {
    if (this.#ctx.getWebSockets(WRITER_TAG).length >= MAX_WRITER_SOCKETS) {
      throw new Failure(429, `A stream takes ${MAX_WRITER_SOCKETS} writers' sockets; send requests instead`, {
        code: "too_many_sockets",
      });
    }
    const { 0: client, 1: server } = new WebSocketPair();
    this.#ctx.acceptWebSocket(server, [WRITER_TAG]);
    server.serializeAttachment(writer);
    return client;
  }

  /**
   * Resolves once the message is staged, not stored. The runtime holds a socket's next message until then, and
   * that one should share this one's commit.
   */
  async receive(stream: Stream, socket: WebSocket, message: string | ArrayBuffer): Promise<void> {
    let writer = this.#open.get(socket);
    if (!writer) this.#open.set(socket, (writer = socket.deserializeAttachment() as OpenWriter));
    if (writer.isRefused) return;
    const memory = bodyMemory.lease();
    try {
      const upload = uploadOf(writer, message);
      // A socket cannot be slowed, so its writer is sent back to requests, which can.
      if (!memory.resize(upload.body.length)) throw outOfMemory();
      const { address } = writer;
      writer.attached = Promise.resolve(writer.attached).then(() => stream.attach(address, writing(upload)));
      await writer.attached;
      void this.#store(stream, socket, writer, upload).finally(() => memory.release());
    } catch (error) {
      memory.release();
      refuse(socket, writer, error);
    }
  }

  async #store(stream: Stream, socket: WebSocket, writer: OpenWriter, upload: WholeUpload): Promise<void> {
    try {
      await stream.write(upload);
      const position = stream.position(writer.clientId);
      if (!position || position.lastIndex === writer.acknowledgedIndex) return;
      writer.acknowledgedIndex = position.lastIndex;
      // The output gate holds this back until the commit is durable.
      if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(position));
    } catch (error) {
      refuse(socket, writer, error);
    }
  }
}

function refuse(socket: WebSocket, writer: OpenWriter, error: unknown): void {
  if (writer.isRefused) return;
  writer.isRefused = true;
  const failure = error instanceof Failure ? error : undefined;
  if (!failure) {
    log("warn", "writer_socket_failed", {
      environmentId: writer.address.environment.id,
      ...errorFields(error),
    });
  }
  if (socket.readyState !== WebSocket.OPEN) return;
  socket.close(REFUSAL_CODE_BASE + (failure?.status ?? 500), failure?.details.code);
}
