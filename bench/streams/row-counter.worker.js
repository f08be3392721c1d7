// See rows-written.ts.
import { DurableObject } from "cloudflare:workers";
import { valuesPiece } from "../../durable-objects/stream-log/piece.ts";
import { Sequencer } from "../../durable-objects/stream-log/sequencer.ts";
import { StreamStore } from "../../durable-objects/stream-log/store.ts";
import { objectSql } from "../../durable-objects/support/sql.ts";

const RECORDS = 10_000;

export class RowCounter extends DurableObject {
  count({ recordsPerCommit, kind, record }) {
    const { storage } = this.ctx;
    const cursors = [];
    const exec = (...query) => cursors[cursors.push(storage.sql.exec(...query)) - 1];
    const sql = objectSql({ sql: { exec }, transactionSync: (work) => storage.transactionSync(work) });
    const sequencer = new Sequencer(new StreamStore(sql, Date.now()), Infinity);
    cursors.length = 0;
    const values = Array.from({ length: recordsPerCommit }, () => record);
    for (let firstIndex = 0; firstIndex < RECORDS; firstIndex += recordsPerCommit) {
      if (kind === "chunks")
        sequencer.stageChunks({ clientId: "writer", firstIndex }, [valuesPiece(values)], true);
      else
        sequencer.stageRecords(
          values.map((json, index) => ({ json, key: `${firstIndex + index}` })),
          {},
        );
      sequencer.commit(Date.now());
    }
    return (cursors.reduce((sum, cursor) => sum + cursor.rowsWritten, 0) * 1000) / RECORDS;
  }
}

export default {
  async fetch(request, env) {
    return Response.json(await env.COUNTER.getByName(crypto.randomUUID()).count(await request.json()));
  },
};
