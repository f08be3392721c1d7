// The real CLI with its default settings, on a server whose limits are small enough to reach.
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { configure } from "@trigger.dev/sdk";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { MAX_ROWS_PER_TRANSACTION } from "../../shared/limits.ts";
import { type OfficialCli, spawnOfficialCli, startOfficialCli } from "../support/official-cli.ts";
import { startServer, type TestEnvironment, type TestServer } from "../support/server.ts";
import { cliProtocol } from "./cli-protocol.ts";
import { execute, finished, logOf, outputOf, trigger, until } from "./client.ts";

const project = join(import.meta.dirname, "plain-project");
/** Their results fill three pages. */
const CHILDREN = 2 * MAX_ROWS_PER_TRANSACTION + 1;
const isWaiting = (run: { status: string }) => run.status === "WAITING";

let server: TestServer;
let environment: TestEnvironment;
let cli: OfficialCli;

beforeAll(async () => {
  server = await startServer({ vars: { DEV_MAX_CONCURRENT_RUNS: "1", RUN_STALL_TIMEOUT: "100s" } });
  environment = await server.createEnvironment();
  configure({ baseURL: environment.apiUrl, accessToken: environment.secretKey });
  const stored = await environment.fetch(
    `/admin/v1/environments/${environment.environmentId}/variables/GREETING`,
    {
      method: "PUT",
      headers: { authorization: `Bearer ${server.adminToken}` },
      json: { value: "from the server" },
    },
  );
  expect(stored.ok).toBe(true);
  cli = await startOfficialCli({ environment, project });
});

afterAll(async () => {
  await cli?.stop();
  await server?.stop();
});

test("a task sees the environment's variables, and a burst of console lines is kept in order", async () => {
  const runId = await trigger("greet", 1000);
  expect(await outputOf(runId)).toBe("first build, from the server");
  const messages = (await logOf(environment, runId)).map((line) => line.message);
  expect(messages).toEqual(Array.from({ length: 1000 }, (_, index) => `line ${index}`));
});

test("task processes are told to send five heartbeats before they would be taken for stalled", async () => {
  const { variables } = await cliProtocol(environment).call(
    `/api/v1/projects/${environment.projectRef}/envvars`,
  );
  expect(variables.HEARTBEAT_INTERVAL_MS).toBe("20000");
});

test("with one slot, a parent gets results that span several pages", async () => {
  expect(await outputOf(await trigger("fan-out", CHILDREN))).toBe(CHILDREN);
});

test("a waiting run outlasts a rebuild and a killed server, and new runs get the new code", async () => {
  const token = await cliProtocol(environment).call("/api/v1/waitpoints/tokens", {});
  const oldRunId = await trigger("greet-later", token.id);
  await until(oldRunId, isWaiting);

  const file = join(cli.projectDir, "trigger/tasks.ts");
  await writeFile(file, (await readFile(file, "utf8")).replace("first build", "second build"));
  await cli.waitForOutput(/ready.*-> \d+\.\d+[^]*ready.*-> \d+\.\d+/);
  const fresh = await execute("greet", 0);
  expect(fresh.output).toBe("second build, from the server");

  await server.restart();
  await cli.waitForOutput(/Connection was restored/);
  await cliProtocol(environment).call(`/api/v1/waitpoints/tokens/${token.id}/complete`, {});
  const old = await finished(oldRunId);
  expect(old).toMatchObject({ output: "first build", attemptCount: 1 });
  // The CLI writes each rebuild over the files of its first build, so the child's output would prove nothing.
  expect(old.relatedRuns.children).toMatchObject([{ status: "COMPLETED", version: old.version }]);
  expect(fresh.version).not.toBe(old.version);
});

test("when the CLI is killed, its runs are cancelled", async () => {
  const token = await cliProtocol(environment).call("/api/v1/waitpoints/tokens", {});
  const runId = await trigger("greet-later", token.id);
  await until(runId, isWaiting);
  await cli.crash();
  expect((await finished(runId)).status).toBe("CANCELED");
});

test("trigger.dev deploy stops with advice", async () => {
  const deploy = await spawnOfficialCli("deploy", { environment, project });
  onTestFinished(() => deploy.stop());
  expect(await deploy.exited).toBe(1);
  expect(deploy.output().replace(/\s+/g, " ")).toContain("Deploy with `tideway deploy`");
});
