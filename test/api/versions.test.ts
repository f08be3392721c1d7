import { createHash } from "node:crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { createBuild, definitionsOf } from "../../runner/core/build.ts";
import { executeInProcess } from "../../runner/core/in-process.ts";
import { Runner } from "../../runner/core/runner.ts";
import { VersionWatcher } from "../../runner/core/version-watcher.ts";
import { downloadVersion, listVersions, uploadVersion } from "../../runner/core/versions.ts";
import { openNodeSocket } from "../../runner/node/socket.ts";
import { runs, task, tasks, wait } from "../../sdk/index.ts";
import { MAX_DEPLOYMENTS_KEPT } from "../../shared/limits.ts";
import { archivePath } from "../../shared/versions.ts";
import { runCli } from "../support/cli.ts";
import { createProject, startRunner } from "../support/runner.ts";
import { inEnvironment } from "./support.ts";

const clientOf = (scene) => ({ baseURL: scene.apiUrl, accessToken: scene.secretKey });
const bytes = (text: string) => new TextEncoder().encode(text);
const outputOf = async ({ id }) => (await runs.poll(id, { pollIntervalMs: 20 })).output;
const child = task({ id: "child", run: async (_, { ctx }) => ctx.run.version });
const parent = task({
  id: "parent",
  async run(token: string) {
    await wait.forToken(token);
    const batch = await child.batchTriggerAndWait([{ payload: null }]);
    return [await child.triggerAndWait(null).unwrap(), batch.runs[0].output];
  },
});

async function deploy(scene, source: string, promote = true) {
  const client = clientOf(scene);
  const build = await createBuild(definitionsOf([parent, child]), {}, source);
  const deployed = await uploadVersion(client, { archive: bytes(source), manifest: build.manifest, promote });
  const serve = (options = {}) => {
    const runner = new Runner({
      client,
      name: source,
      isDeployed: true,
      openSocket: openNodeSocket,
      manifest: build.manifest,
      execute: executeInProcess(build),
      ...options,
    });
    onTestFinished(() => runner.stop());
    return runner;
  };
  return { ...deployed, serve };
}

function watch(scene) {
  const onVersions = vi.fn();
  const watcher = new VersionWatcher({
    client: clientOf(scene),
    openSocket: openNodeSocket,
    onVersions,
    onRefused() {},
  });
  onTestFinished(() => watcher.close());
  const listed = () =>
    expect.poll(() => onVersions.mock.lastCall?.[0].map((it) => [it.version, it.isCurrent]), {
      timeout: 20_000,
    });
  return { watcher, listed };
}

test(
  "a deploy leaves a waiting run and its children on their version, whose runner then stops",
  inEnvironment(async (scene) => {
    const { listed } = watch(scene);
    const one = await deploy(scene, "one");
    const old = one.serve();
    const token = await wait.createToken();
    const waiting = await parent.trigger(token.id);
    await expect
      .poll(async () => (await runs.retrieve(waiting.id)).status, { timeout: 20_000 })
      .toBe("WAITING");
    const two = await deploy(scene, "two");
    await listed().toEqual([[two.version, true]]);
    two.serve();
    old.retire();
    expect(await outputOf(await child.trigger(null))).toBe(two.version);

    vi.stubEnv("TRIGGER_VERSION", two.version);
    onTestFinished(() => void vi.unstubAllEnvs());
    await wait.completeToken(token.id, null);
    expect(await outputOf(waiting)).toEqual([one.version, one.version]);
    expect((await runs.retrieve(waiting.id)).attemptCount).toBe(1);
    await old.stopped;

    vi.stubEnv("TRIGGER_VERSION", one.version);
    const locked = await tasks.trigger("child", null);
    await listed().toEqual([
      [one.version, false],
      [two.version, true],
    ]);
    const fetched = one.serve();
    fetched.retire();
    expect(await outputOf(locked)).toBe(one.version);
    await fetched.stopped;
  }),
);

test(
  "a version that will not start is reported, and the one before it serves",
  inEnvironment(async (scene) => {
    const { watcher, listed } = watch(scene);
    const one = await deploy(scene, "one");
    one.serve();
    const two = await deploy(scene, "two");
    await listed().toEqual([[two.version, true]]);
    const run = await child.trigger(null);
    watcher.reportFailure(two.version, "npm install failed");
    expect(await outputOf(run)).toBe(one.version);
    await listed().toEqual([[one.version, true]]);
    expect((await listVersions(clientOf(scene)))[0].failure).toBe("npm install failed");
    await deploy(scene, "two");
    await listed().toEqual([[two.version, true]]);
  }),
);

test(
  "an archive is stored only under its own hash, and a version needs one",
  inEnvironment(async (scene) => {
    const one = await deploy(scene, "one");
    expect(await downloadVersion(clientOf(scene), one)).toEqual(bytes("one"));
    const archiveHash = createHash("sha256").update("meant").digest("hex");
    const wrong = await scene.fetch(archivePath(archiveHash), { method: "PUT", body: "sent" });
    const orphan = await scene.fetch("/api/v1/versions", {
      json: { archiveHash, manifest: { contentHash: "h", tasks: [] } },
    });
    expect([wrong.status, orphan.status]).toEqual([400, 422]);
    for (let count = 0; count < MAX_DEPLOYMENTS_KEPT; count++) await deploy(scene, `${count}`);
    await expect.poll(async () => (await scene.fetch(archivePath(one.archiveHash))).status).toBe(404);
  }),
);

test(
  "a runner hears of a changed variable",
  inEnvironment(async (scene) => {
    const onVariablesChanged = vi.fn();
    (await deploy(scene, "one")).serve({ onVariablesChanged });
    await outputOf(await child.trigger(null));
    for (const init of [{ method: "PUT", json: { value: "a" } }, { method: "DELETE" }]) {
      onVariablesChanged.mockClear();
      const headers = { authorization: `Bearer ${scene.adminToken}` };
      await scene.fetch(`/admin/v1/environments/${scene.environmentId}/variables/NAME`, { ...init, headers });
      await expect.poll(() => onVariablesChanged.mock.calls.length).toBe(1);
    }
  }),
);

test(
  "tideway versions lists, promotes and rolls back",
  inEnvironment(async (scene) => {
    const env = { TRIGGER_API_URL: scene.apiUrl, TRIGGER_SECRET_KEY: scene.secretKey };
    const versions = (...args: string[]) => runCli(["versions", ...args], { env });
    const [one, two] = [await deploy(scene, "one"), await deploy(scene, "two", false)];
    expect((await versions("promote", two.version)).stdout).toContain(`${two.version} is current`);
    const { stdout } = await versions("list");
    expect(stdout).toMatch(new RegExp(`${two.version} +current`));
    expect((await versions("rollback")).stdout).toContain(`${one.version} is current`);
    expect(await versions("rollback")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("No version"),
    });
  }),
);

test(
  "runs that were sent to a suspended runner execute once, elsewhere, as their first attempt",
  inEnvironment(async (scene) => {
    const project = await createProject({
      "once.ts": `import { task } from "tideway/sdk";
      export const once = task({ id: "once", retry: { maxAttempts: 1 }, run: async (n, { ctx }) => {
        console.log("began " + n);
        return ctx.attempt.number;
      } });`,
    });
    const start = () => startRunner({ environment: scene, dir: project.dir });
    const [suspended, other] = await Promise.all([start(), start()]);
    onTestFinished(async () => {
      await Promise.all([suspended.kill(), other.kill()]);
      await project.remove();
    });
    process.kill(suspended.pid, "SIGSTOP");
    const handles = await Promise.all([1, 2, 3, 4, 5, 6].map((n) => tasks.trigger("once", n)));
    expect(await Promise.all(handles.map(outputOf))).toEqual([1, 1, 1, 1, 1, 1]);
    process.kill(suspended.pid, "SIGCONT");
    await other.drain();
    await tasks.trigger("once", "last");
    await suspended.waitForOutput(/began last/);
    expect(suspended.output()).not.toMatch(/began \d/);
  }),
);
