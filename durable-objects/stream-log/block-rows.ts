/** The rows of the table `blocks`. */
import type { SeqRange } from "../../shared/withdrawal.ts";
import type { Sql } from "../support/sql.ts";
import { type Block, packBlocks, unpackBlock } from "./block.ts";
import { type Piece, type StoredPiece, splitPiece } from "./piece.ts";

export interface BlockRow extends Block {
  last_seq: number;
  timestamp: number;
  end_offset: number;
  writers: string | null;
  stretch: string | null;
}

export function piecesOfRow(row: BlockRow): StoredPiece[] {
  return unpackBlock(row, row.last_seq, row.timestamp);
}

export function insertBlock(sql: Sql, row: BlockRow): void {
  const { last_seq, count, timestamp, end_offset, writers, layout, data, stretch } = row;
  const query = "INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?, ?)";
  sql.run(query, last_seq, count, timestamp, end_offset, writers, layout, data, stretch);
}

/** If a row holds both `seq` and the record before it, makes two rows of it. */
function splitRowAt(sql: Sql, seq: number): void {
  const row = sql.first<BlockRow>(
    `SELECT * FROM blocks
     WHERE last_seq = (SELECT min(last_seq) FROM blocks WHERE last_seq >= ?1) AND last_seq - count + 1 < ?1`,
    seq,
  );
  if (!row) return;
  const halves = piecesOfRow(row).map((piece) => splitPiece(piece, Math.max(seq - piece.firstSeq, 0)));
  const sides: Piece[][] = [halves.map(([head]) => head), halves.map(([, rest]) => rest)];
  sql.run("DELETE FROM blocks WHERE last_seq = ?", row.last_seq);
  let lastSeq = row.last_seq - row.count;
  let endOffset = row.end_offset - row.data.byteLength;
  for (const block of sides.flatMap((pieces) => [...packBlocks(pieces)])) {
    lastSeq += block.count;
    endOffset += block.data.byteLength;
    insertBlock(sql, { ...row, ...block, last_seq: lastSeq, end_offset: endOffset });
  }
}

/** Deletes a range of records, and gives the bytes that they held. */
export function cutOut(sql: Sql, { first, last }: SeqRange): number {
  splitRowAt(sql, first);
  splitRowAt(sql, last + 1);
  const within = "FROM blocks WHERE last_seq BETWEEN ? AND ?";
  const freed = sql.first<{ bytes: number }>(`SELECT total(length(data)) AS bytes ${within}`, first, last);
  sql.run(`DELETE ${within}`, first, last);
  return freed?.bytes ?? 0;
}
