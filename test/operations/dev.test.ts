import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { chmod, chown, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, type TestContext, test, vi } from "vitest";
import { processIdentity } from "../../cli/dev/processes.ts";
import { readLocalFile } from "../../cli/local-file.ts";
import { packageRoot } from "../../cli/package.ts";
import { runs, tasks } from "../../sdk/index.ts";
import { listen, runCli, spawnCli, temporaryFolder } from "../support/cli.ts";
import { emptyDatabase, probe } from "./support.ts";

async function startDev(
  { onTestFinished }: TestContext,
  dataDir: string,
  flags: string[],
  cwd = packageRoot,
) {
  const dev = spawnCli(["dev", "--data-dir", dataDir, ...flags], { cwd });
  onTestFinished(() => dev.signal("SIGINT").then(() => {}));
  const { input: banner } = await dev.waitFor(/Ctrl-C stops everything/);
  const local = (await readLocalFile(dataDir))!;
  const clientConfig = { baseURL: local.apiUrl, accessToken: local.environments.dev.secretKey };
  const postgresPid = Number.parseInt(await readFile(join(dataDir, "postgres/postmaster.pid"), "utf8"), 10);
  return { ...dev, banner, local, clientConfig, postgresPid };
}

function childrenOf(pid: number): number[] {
  const listed =
    process.platform === "linux"
      ? readFileSync(`/proc/${pid}/task/${pid}/children`)
      : spawnSync("pgrep", ["-P", String(pid)]).stdout;
  return (String(listed).match(/\d+/g) ?? []).map(Number);
}

function workerdUnder(pid: number): number {
  const hosted = childrenOf(pid).flatMap(childrenOf);
  return hosted.find((child) => processIdentity(child)?.endsWith("workerd"))!;
}

describe.concurrent("tideway dev", () => {
  test("serves and runs the examples, survives kill -9, and stops everything on Ctrl-C", async (context) => {
    // As root, this also covers a data folder that Postgres's own user cannot walk to.
    const parent = await temporaryFolder(context);
    await chmod(parent, 0o700);
    const dataDir = join(parent, "it's data");
    const first = await startDev(context, dataDir, ["--port", "0"]);
    const { local, clientConfig } = first;

    expect((await fetch(`${local.apiUrl}/healthz`)).status).toBe(200);
    expect((await stat(join(dataDir, "local.json"))).mode & 0o777).toBe(0o600);
    expect(local).toEqual({
      apiUrl: expect.stringMatching(/^http:\/\/127\.0\.0\.1:\d+$/),
      projectRef: expect.stringMatching(/^proj_/),
      accessToken: expect.stringMatching(/^tr_pat_/),
      adminToken: expect.stringMatching(/^[0-9a-f]{64}$/),
      environments: {
        dev: { secretKey: expect.stringMatching(/^tr_dev_/) },
        prod: { secretKey: expect.stringMatching(/^tr_prod_/) },
      },
    });
    expect(first.banner).toContain(`${local.apiUrl}/dashboard#sign-in=`);

    const [, url, authorization, body] = /curl (\S+) -H "Authorization: (.+?)" -d '(.+)'/.exec(first.banner)!;
    const triggered = await fetch(url!, { method: "POST", headers: { authorization: authorization! }, body });
    const { id } = (await triggered.json()) as { id: string };
    const finished = await runs.poll(id, {}, { clientConfig });
    expect(finished.output).toEqual({ greeting: "Hello, world!" });

    expect(await runCli(["dev", "--data-dir", dataDir, "--port", "0"])).toEqual({
      code: 1,
      stdout: "",
      stderr: expect.stringMatching(
        new RegExp(`^error: The data folder .* is in use by process ${first.pid}\\..*\n$`),
      ),
    });

    // The runner shares the pipe, so this also waits for it to have gone.
    await first.signal("SIGKILL");
    // As root, it then finds a folder of its own, as it would after `cp -r`.
    if (process.getuid?.() === 0) {
      await vi.waitUntil(() => processIdentity(first.postgresPid) === undefined, 60_000);
      for (const path of ["postgres", "postgres/base"]) await chown(join(dataDir, path), 0, 0);
    }
    const second = await startDev(context, dataDir, ["--port", new URL(local.apiUrl).port, "--no-demo"]);
    expect(processIdentity(first.postgresPid)).toBeUndefined();
    expect(second.local).toEqual(local);
    expect(await runs.retrieve(id, { clientConfig })).toMatchObject({
      status: "COMPLETED",
      output: finished.output,
    });
    expect(second.banner).toContain("No runner was started");

    expect((await second.signal("SIGINT")).code).toBe(0);
    expect(processIdentity(second.postgresPid)).toBeUndefined();
  });

  test("runs the task that init writes, and restarts a Postgres or a workerd that dies", async (context) => {
    const project = await temporaryFolder(context);
    await writeFile(join(project, "package.json"), "{}");
    await writeFile(join(project, ".gitignore"), "node_modules");
    expect((await runCli(["init"], { cwd: project })).code).toBe(0);
    expect(await readFile(join(project, ".gitignore"), "utf8")).toBe("node_modules\n.tideway\n");
    expect((await runCli(["init"], { cwd: project })).stderr).toContain("already exists");

    const { clientConfig, postgresPid, pid } = await startDev(
      context,
      join(project, ".tideway"),
      ["--port", "0"],
      project,
    );
    const { id } = await tasks.trigger("hello", { name: "Ada" }, {}, { clientConfig });
    expect(await runCli(["tail", id, "greeting"], { cwd: project })).toEqual({
      code: 0,
      stdout: "Hello, Ada!",
      stderr: `${id} COMPLETED\n`,
    });

    for (const victim of [postgresPid, workerdUnder(pid)]) {
      process.kill(victim, "SIGKILL");
      await vi.waitUntil(() => processIdentity(victim) === undefined, 10_000);
    }
    await vi.waitFor(
      async () => expect((await runs.list({}, { clientConfig })).data).toHaveLength(1),
      60_000,
    );
  });

  test("uses DATABASE_URL, even without a password in it, and keeps others off its keys", async (context) => {
    const url = new URL(await emptyDatabase(context));
    const PGPASSWORD = url.password;
    url.password = "";
    const env = { DATABASE_URL: url.href, PGPASSWORD };
    const [dataDir, otherDir] = [await temporaryFolder(context), await temporaryFolder(context)];
    const dev = spawnCli(["dev", "--no-demo", "--port", "0", "--data-dir", dataDir], { env });
    context.onTestFinished(() => dev.signal("SIGINT").then(() => {}));
    expect((await dev.waitFor(/Ctrl-C/)).input).toContain(`${url.host}${url.pathname}, from DATABASE_URL`);
    const { apiUrl, environments } = (await readLocalFile(dataDir))!;
    expect((await probe(apiUrl, environments.prod.secretKey)).status).toBe(404);
    expect(existsSync(join(dataDir, "postgres"))).toBe(false);

    expect((await runCli(["dev", "--port", "0", "--data-dir", otherDir], { env })).stderr).toMatch(
      /^error: This database was set up with another encryption key\..*\n$/,
    );
  });

  test("explains a busy port, and a bad setting, in one line", async (context) => {
    const { port } = await listen(context, vi.fn());
    const args = ["dev", "--data-dir", await temporaryFolder(context), "--port", port];
    expect(await runCli(args)).toEqual({
      code: 1,
      stdout: "",
      stderr: `error: Port ${port} is already in use. Choose another with --port.\n`,
    });
    expect((await runCli(args, { env: { RUN_RETENTION: "soon" } })).stderr).toMatch(
      /^error: The setting RUN_RETENTION must be a duration.*\n$/,
    );
  });
});
