import { DatabaseSync } from "node:sqlite";

const toNode = (value) => (value instanceof ArrayBuffer ? new Uint8Array(value) : value);

function fromNode(row) {
  const entries = Object.entries(row).map(([name, value]) => [
    name,
    value instanceof Uint8Array ? value.slice().buffer : value,
  ]);
  return Object.fromEntries(entries);
}

/** An object's `Sql` on an in-memory database, with the limits that Cloudflare enforces only in production. */
export function nodeSql() {
  const database = new DatabaseSync(":memory:");
  const statements = new Map();
  const all = (query, ...values) => {
    if (values.length > 100) throw new Error("More than 100 bound parameters");
    if (
      values.some((value) => value != null && Buffer.byteLength(typeof value === "number" ? "" : value) > 2e6)
    ) {
      throw new Error("A value over 2 MB");
    }
    if (!statements.has(query)) statements.set(query, database.prepare(query));
    return statements
      .get(query)
      .all(...values.map(toNode))
      .map(fromNode);
  };
  return {
    all,
    first: (query, ...values) => all(query, ...values)[0],
    run: (query, ...values) => (values.length > 0 ? all(query, ...values) : database.exec(query)),
    transaction(work) {
      database.exec("SAVEPOINT work");
      try {
        return work();
      } catch (error) {
        database.exec("ROLLBACK TO work");
        throw error;
      } finally {
        database.exec("RELEASE work");
      }
    },
    close: () => database.close(),
  };
}
