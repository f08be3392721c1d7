/** Tables of records in which, as in the real upserts, only a newer revision replaces an older one. */
export class FakePostgres {
  downUntil = 0;
  #tables = new Map();

  constructor(world) {
    this.world = world;
  }

  table(name) {
    if (!this.#tables.has(name)) this.#tables.set(name, new Map());
    return this.#tables.get(name);
  }

  /** Tells whether the writer heard of success. It may have been stored either way. */
  *upsert(name, records) {
    const { world } = this;
    if (world.now < this.downUntil || world.fault("Postgres error", 0.1)) return false;
    const table = this.table(name);
    const copies = structuredClone(records);
    const answer = yield* world.send(() => {
      for (const record of copies) {
        if (record.revision > (table.get(record.id)?.revision ?? -1)) table.set(record.id, record);
      }
    });
    return answer !== undefined;
  }
}
