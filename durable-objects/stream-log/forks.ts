/** A fork copies what it inherits, so its reads stay in one object. Its source only remembers that it exists. */
import { Failure } from "../../shared/failure.ts";
import { MAX_SLICE_BYTES, MAX_STREAM_FORKS } from "../../shared/limits.ts";
import { encodingOf, mediaTypeOf } from "../../shared/stream-offset.ts";
import type { Sql } from "../support/sql.ts";
import type { Description, ForkRequest, Inheritance } from "./standalone-types.ts";
import { bytesPiece, type Piece } from "./piece.ts";
import { seqAt } from "./slices.ts";
import type { StreamStore } from "./store.ts";

export function inheritanceOf(store: StreamStore, source: Description, request: ForkRequest): Inheritance {
  const { contentType = source.contentType, offset, subOffset } = request;
  if (mediaTypeOf(contentType) !== mediaTypeOf(source.contentType))
    throw new Failure(409, `A fork must have its source's type, ${source.contentType}`, { code: "conflict" });
  const endSeq = offset ? seqAt(offset, source) : source.nextSeq;
  const { unfinishedCharacter = [] } = store.state;
  if (!offset && unfinishedCharacter.length > 0)
    return { source, endSeq, partial: bytesPiece(Uint8Array.from(unfinishedCharacter)) };
  if (subOffset === 0) return { source, endSeq };
  if (encodingOf(contentType) === "json") {
    if (endSeq + subOffset <= source.nextSeq) return { source, endSeq: endSeq + subOffset };
  } else {
    const [next] = store.read(endSeq, endSeq + 1, 1);
    if (next && subOffset < next.bytes.length)
      return { source, endSeq, partial: bytesPiece(next.bytes.subarray(0, subOffset)) };
  }
  throw new Failure(400, "The sub-offset is past what follows the fork's offset", {
    code: "invalid_request",
  });
}

export function piecesToCopy(store: StreamStore, fromSeq: number, endSeq: number): Piece[] {
  // A view would take its whole block with it.
  return store
    .read(fromSeq, endSeq, MAX_SLICE_BYTES)
    .map(({ bytes, count, headers }) => ({ bytes: bytes.slice(), count, headers }));
}

/** The forks that have been made of one stream and still exist. */
export class Forks {
  readonly #sql: Sql;

  constructor(sql: Sql) {
    this.#sql = sql;
  }

  get isEmpty(): boolean {
    return !this.#sql.first("SELECT 1 FROM forks LIMIT 1");
  }

  add(id: string): void {
    const others = this.#sql.first<{ count: number }>(
      "SELECT count(*) AS count FROM forks WHERE id != ?",
      id,
    );
    if ((others?.count ?? 0) >= MAX_STREAM_FORKS)
      throw new Failure(422, `A stream may have at most ${MAX_STREAM_FORKS} forks`);
    this.#sql.run("INSERT OR IGNORE INTO forks VALUES (?)", id);
  }

  remove(id: string): void {
    this.#sql.run("DELETE FROM forks WHERE id = ?", id);
  }
}
