// Counts the rows that an object writes, and makes each write take time to become durable.
import { io } from "./clock.js";
import { conditions, intercept, pause, realNow } from "./state.js";

export const written = { rows: 0 };

export function watchStorage(storage, invocation) {
  const noteWrite = (rows) => {
    written.rows += rows;
    if (rows > 0) invocation.durableAt = realNow() + conditions.commitMs;
  };
  // SQLite makes all of a statement's changes before it returns the first row.
  intercept(storage.sql, "exec", (exec, ...query) => {
    const cursor = exec(...query);
    noteWrite(cursor.rowsWritten);
    return cursor;
  });
  for (const name of ["setAlarm", "put"]) {
    intercept(storage, name, (write, ...args) => {
      noteWrite(1);
      return write(...args);
    });
  }
  intercept(storage, "sync", (sync) => io(Promise.all([sync(), pause(invocation.msUntilDurable)])));
}

export function countRows({ sql }) {
  const tables = sql.exec("SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*'");
  return tables
    .toArray()
    .reduce((sum, { name }) => sum + sql.exec(`SELECT count(*) AS n FROM "${name}"`).one().n, 0);
}
