// Writes this version's data folder beside this file: npm run build && npx node test/releases/write.ts
import { execFileSync } from "node:child_process";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { brotliCompressSync, constants } from "node:zlib";
import { packagePath } from "../../cli/package.ts";
import { configure, idempotencyKeys, queues, runs, schedules, sessions, wait } from "../../sdk/index.ts";
import { runTasks } from "../support/runner.ts";
import { startServer } from "../support/server.ts";
import { echo, FOR_EVER, LARGE_PAYLOAD, parent, RICH_PAYLOAD, speak, TASKS, VARS } from "./contents.ts";

const dataDir = await mkdtemp(join(tmpdir(), "tideway-release-"));
const server = await startServer({ dataDir, vars: VARS });
const { apiUrl } = server;
const { secretKey } = server.local.environments.prod;
configure({ baseURL: apiUrl, accessToken: secretKey });
const runner = await runTasks({ apiUrl, secretKey }, TASKS);

const finished = async (handle) => (await runs.poll(await handle)).id;
const keyed = { idempotencyKey: await idempotencyKeys.create("once"), idempotencyKeyTTL: FOR_EVER };
const rich = await finished(echo.trigger(RICH_PAYLOAD, { tags: ["kept"], metadata: { n: 1 }, ...keyed }));
const large = await finished(echo.trigger(LARGE_PAYLOAD));
const spoken = await finished(speak.trigger());
const { batchId: batch } = await echo.batchTrigger([0, 1, 2].map((payload) => ({ payload })));

const { id: token } = await wait.createToken({ timeout: FOR_EVER });
const { id: waiting } = await parent.trigger(token);
for await (const run of runs.subscribeToRun(waiting)) {
  const [child] = (await runs.retrieve(waiting)).relatedRuns.children;
  if (run.status === "WAITING" && child?.isCompleted) break;
}
await runner.drain();

await queues.overrideConcurrencyLimit({ type: "task", name: "echo" }, 7);
const { id: queued } = await echo.trigger("queued");
const { id: delayed } = await echo.trigger("delayed", { delay: FOR_EVER });
const upload = await fetch(`${apiUrl}/realtime/v1/streams/${delayed}/self/out`, {
  method: "POST",
  headers: { authorization: `Bearer ${secretKey}`, "x-client-id": "writer" },
  body: "0\n1\n",
});
if (!upload.ok) throw new Error(await upload.text());
const schedule = await schedules.create({
  task: "tick",
  cron: "0 9 * * 1",
  timezone: "Asia/Tokyo",
  deduplicationKey: "weekly",
});
await schedules.deactivate(schedule.id);
await sessions.start({
  type: "room",
  externalId: "room-1",
  taskIdentifier: "unserved",
  triggerConfig: { basePayload: {} },
});
await sessions.open("room-1").out.append("said");

// Finished runs leave the engine, so that reading them back tests Postgres.
await sleep(7000);
await server.stop();
const ids = { rich, large, spoken, batch, token, waiting, queued, delayed, schedule: schedule.id };
await writeFile(join(dataDir, "ids.json"), JSON.stringify(ids));

const archive = execFileSync("tar", ["-c", "--exclude=postmaster.opts", "-C", dataDir, "."], {
  maxBuffer: 2 ** 28,
});
const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 24 };
const { version } = JSON.parse(await readFile(packagePath("package.json"), "utf8"));
// A released version's folder must never be replaced.
await writeFile(join(import.meta.dirname, `${version}.tar.br`), brotliCompressSync(archive, { params }), {
  flag: "wx",
});
await rm(dataDir, { recursive: true });
