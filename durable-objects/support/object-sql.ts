import type { Sql, SqlValue } from "./sql.ts";

export function objectSql(storage: DurableObjectStorage): Sql {
  const { sql } = storage;
  const all = <Row>(query: string, ...values: SqlValue[]): Row[] =>
    sql.exec(query, ...values).toArray() as Row[];
  return {
    run: (query, ...values) => void sql.exec(query, ...values),
    all,
    first: <Row>(query: string, ...values: SqlValue[]) => all<Row>(query, ...values)[0],
    transaction: (work) => storage.transactionSync(work),
  };
}
