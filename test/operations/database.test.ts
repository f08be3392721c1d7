import { describe, expect, test } from "vitest";
import { readMigrations, withPostgres } from "../../cli/database.ts";
import { withDatabase } from "../../database/connect.ts";
import { listRuns, type RunFilter } from "../../database/listings.ts";
import { migrate } from "../../database/migrate.ts";
import { inTransaction } from "../../database/provision.ts";
import { listEnvironments } from "../../database/tenancy.ts";
import { DAY } from "../../shared/durations.ts";
import { runCli } from "../support/cli.ts";
import { createEnvironment } from "../support/server.ts";
import { emptyDatabase } from "./support.ts";

describe.concurrent("migrations", () => {
  test("are numbered from 1 without a gap", async () => {
    const numbers = (await readMigrations()).map(({ name }) => Number(/^(\d{4})_\w+\.sql$/.exec(name)?.[1]));
    expect(numbers).toEqual(numbers.map((_, index) => index + 1));
  });

  test("run once when several processes start together", async (context) => {
    const env = { DATABASE_URL: await emptyDatabase(context) };
    const results = await Promise.all([1, 2, 3].map(() => runCli(["migrate", "--json"], { env })));
    expect(results.map(({ code }) => code)).toEqual([0, 0, 0]);
    expect(results.flatMap(({ stdout }) => JSON.parse(stdout).applied)).toEqual(
      (await readMigrations()).map(({ name }) => name),
    );
  });

  test("one that fails is named and leaves nothing behind, and queries say what is missing", async (context) => {
    const url = await emptyDatabase(context);
    await withPostgres(url, async (sql) => {
      const good = { name: "1.sql", statements: "CREATE TABLE a (); CREATE TABLE b ();" };
      await expect(migrate(sql, [good, { name: "2.sql", statements: "nonsense" }])).rejects.toThrow("2.sql");
      expect(await migrate(sql, [good])).toEqual(["1.sql"]);
    });
    await expect(withDatabase(url, listEnvironments)).rejects.toMatchObject({
      status: 503,
      message: expect.stringContaining("tideway migrate"),
    });
  });
});

test.concurrent("a list that few runs match does not read the whole history", async (context) => {
  const rare: RunFilter[] = [
    { tasks: ["rare"] },
    { statuses: ["CRASHED", "TIMED_OUT"] },
    { scheduleIds: ["rare"] },
    { batchIds: ["rare"] },
    { parentIds: ["rare"] },
    { anyTag: ["rare"] },
    { from: Date.now() - DAY },
  ];
  await withPostgres(await emptyDatabase(context), async (database) => {
    await migrate(database, await readMigrations());
    await database.unsafe(`
      INSERT INTO runs (environment_id, id, revision, task, status, queue, is_test, created_at, due_at, record)
      SELECT 'env', 'run_' || n, 1, 'usual', 'COMPLETED_SUCCESSFULLY', 'q', false, '2020-01-01', '2020-01-01', '{}'
      FROM generate_series(1000, 4999) AS n;
      UPDATE runs SET task = 'rare', status = 'CRASHED', schedule_id = 'rare', batch_id = 'rare',
        parent_id = 'rare', tags = '["rare"]', created_at = now()
      WHERE id = 'run_1000';
      ANALYZE runs`);
    await inTransaction(database, async (sql) => {
      const rowsRead = async (): Promise<number> => {
        const [counts] = await sql`
          SELECT seq_tup_read + idx_tup_fetch AS rows FROM pg_stat_xact_user_tables WHERE relname = 'runs'`;
        return Number(counts!.rows);
      };
      for (const filter of rare) {
        const before = await rowsRead();
        const { records } = await listRuns(sql, "env", filter, { direction: "older", size: 25 });
        expect(records).toHaveLength(1);
        expect((await rowsRead()) - before, JSON.stringify(filter)).toBeLessThan(10);
      }
    });
  });
});

test.concurrent("an error of SQLSTATE class 58, such as Hyperdrive's own, is an outage", async () => {
  const { databaseUrl } = await createEnvironment();
  const raise = (state: string) =>
    withDatabase(databaseUrl, (sql) => sql.unsafe(`DO $$ BEGIN RAISE SQLSTATE '${state}'; END $$`));
  for (const state of ["58000", "58030"]) await expect(raise(state)).rejects.toMatchObject({ status: 503 });
  await expect(raise("22000")).rejects.toMatchObject({ code: "22000" });
});
