import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { wait } from "../../sdk/index.ts";
import { createProject, runCommand, spawnRunner } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { clientFor, isWaiting } from "./client.ts";
import { isAlive, serveFiles } from "./supervised.ts";

const release = (name: string, more = "") => ({
  "tasks.ts": `
    import { metadata, task, wait } from "tideway/sdk";
    ${more}
    const COLOUR = process.env.COLOUR;
    const name = task({ id: "name", run: () => "${name}" });
    task({ id: "colour", run: () => COLOUR });
    task({ id: "colour-alone", isolation: "process", run: () => COLOUR });
    task({ id: "parent", run: async (token) => {
      await metadata.set("pid", process.pid).flush();
      await wait.forToken(token);
      return { own: "${name}", child: await name.triggerAndWait().unwrap(), pid: process.pid };
    } });`,
});

/** Parks a run, and gives a function that lets it go on and checks that nothing disturbed it. */
async function park({ trigger, until, finished, options }, name: string) {
  const token = await wait.createToken({}, options);
  const id = await trigger("parent", token.id);
  const { pid } = (await until(id, isWaiting)).metadata;
  return async () => {
    await wait.completeToken(token.id, true, options);
    expect(await finished(id)).toMatchObject({ output: { own: name, child: name, pid }, attemptCount: 1 });
    await vi.waitUntil(() => !isAlive(pid), 30_000);
  };
}

const untilServing = ({ run }, name: string) =>
  vi.waitUntil(async () => (await run("name")).output === name, 60_000);

describe.concurrent("an old process stays until its runs end", () => {
  it("under --watch", async (test) => {
    const served = await serveFiles(test, {
      files: release("one"),
      flags: ["--watch", "--concurrency", "1"],
    });
    const finishParked = await park(served, "one");
    await served.project.write(release("two"));
    await untilServing(served, "two");
    await finishParked();
  });

  it("under --deployed, which follows rollbacks and outlasts a version that does not start", async (test) => {
    const [environment, project, cache] = await Promise.all([
      createEnvironment(),
      createProject({}),
      createProject({}),
    ]);
    const env = { TIDEWAY_CACHE_DIR: join(cache.dir, "cache") };
    const runner = spawnRunner({ environment, env: { ...env, IS_RUNNER: "yes" } });
    test.onTestFinished(async () => {
      await runner.stop();
      await Promise.all([project.remove(), cache.remove()]);
    });
    const client = clientFor(environment);
    const command = async (...args: string[]) =>
      expect(await runCommand(environment, args, env)).toMatchObject({ code: 0 });
    const deploy = (files) => project.write(files).then(() => command("deploy", project.dir));
    await runner.waitForOutput(/No version is deployed/);
    await deploy(release("one"));
    const finishParked = await park(client, "one");
    await deploy(release("two"));
    expect((await client.run("name")).output).toBe("two");
    await finishParked();
    await command("versions", "rollback");
    expect((await client.run("name")).output).toBe("one");
    await deploy(release("three", 'if (process.env.IS_RUNNER) throw new Error("no database");'));
    await runner.waitForOutput(/did not start[^]*no database/);
    expect((await client.run("name")).output).toBe("one");
    expect(await runner.drain()).toBe(0);
  });

  it("when a stored variable changes, which the very next run sees", async (test) => {
    const served = await serveFiles(test, { files: release("one") });
    const { apiUrl, adminToken, environmentId } = served.environment;
    const finishParked = await park(served, "one");
    for (const value of ["red", "blue"]) {
      const response = await fetch(`${apiUrl}/admin/v1/environments/${environmentId}/variables/COLOUR`, {
        method: "PUT",
        headers: { authorization: `Bearer ${adminToken}`, "content-type": "application/json" },
        body: JSON.stringify({ value }),
      });
      expect(response.status).toBe(200);
      for (const task of ["colour", "colour-alone"]) expect((await served.run(task)).output).toBe(value);
    }
    await finishParked();
  });
});
