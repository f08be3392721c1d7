import { FENCE_STREAM_EFFECT } from "../../durable-objects/run-engine/runs/streams.ts";
import { Edits } from "../../durable-objects/stream-log/edits.ts";
import { Fences } from "../../durable-objects/stream-log/fences.ts";
import { valuesPiece } from "../../durable-objects/stream-log/piece.ts";
import { readPage } from "../../durable-objects/stream-log/queries.ts";
import { Sequencer } from "../../durable-objects/stream-log/sequencer.ts";
import { StreamStore } from "../../durable-objects/stream-log/store.ts";
import { isInRanges, isWithdrawalNotice, rangesOfNotice } from "../../shared/withdrawal.ts";
import { nodeSql } from "../support/node-sql.ts";

const NAME = "shared";

/** The real log, fences and edits of one stream, which every run writes with "replace". */
export class StreamObject {
  sql = nodeSql();
  /** A reader that has been there from the start. */
  #live = { held: [], nextSeq: 0 };

  constructor(world, engine) {
    Object.assign(this, { world, engine });
    this.restart();
    engine.onCommit.push((commit) => commit.runs.length > 0 && this.#sendFences());
  }

  restart() {
    this.store = new StreamStore(this.sql, this.world.now);
    this.sequencer = new Sequencer(this.store, Infinity);
    this.fences = new Fences(this.sql);
  }

  /** The engine's fences come late, so a replaced attempt's chunks race them. */
  #sendFences() {
    for (const id of this.engine.takeEffects(FENCE_STREAM_EFFECT)) {
      this.world.spawn(this.world.call(() => this.fences.raise(JSON.parse(id))));
    }
  }

  *#request(writer, work) {
    if (this.fences.isUnknown(writer, true)) {
      const input = { name: NAME, writer: { ...writer, replaced: NAME } };
      const { lowestAttempt } = yield* this.world.call(this.engine.operation("attachStream", input));
      this.fences.attach(writer, true, lowestAttempt);
    }
    yield* this.world.call(() => {
      try {
        this.fences.admit(writer);
      } catch (error) {
        this.world.note("fenced chunk");
        throw error;
      }
      work();
      this.#catchUp(this.#live);
    });
  }

  write(writer, scope, value) {
    const start = {
      clientId: `${writer.runId} ${writer.attempt} ${value}`,
      firstIndex: 0,
      writer,
      marks: [[0, scope]],
    };
    return this.#request(writer, () => {
      this.sequencer.stageChunks(start, [valuesPiece([JSON.stringify([writer.runId, value])])], true);
      this.sequencer.commit(this.world.now);
    });
  }

  edit(writer, edit) {
    const key = JSON.stringify([writer, edit]);
    return this.#request(writer, () =>
      new Edits(this.sql, this.store).apply(writer, edit, key, this.world.now),
    );
  }

  #catchUp(reader) {
    while (reader.nextSeq < this.store.nextSeq) {
      const { records, nextSeq } = readPage(this.store, reader.nextSeq, 1e6);
      reader.nextSeq = nextSeq;
      for (const record of records) {
        if (!isWithdrawalNotice(record)) reader.held.push(record);
        else {
          this.world.note("withdrawal");
          reader.held = reader.held.filter(({ seq }) => !isInRanges(rangesOfNotice(record), seq));
        }
      }
    }
    return reader.held.map((record) => JSON.parse(record.body).data);
  }

  /** `[runId, value]` for each chunk, as a live reader holds them and as a late one does. */
  read() {
    return { live: this.#catchUp(this.#live), late: this.#catchUp({ held: [], nextSeq: 0 }) };
  }
}
