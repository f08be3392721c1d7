import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, rm, symlink } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { readLinuxStat, signalProcess } from "../../cli/dev/processes.ts";
import { packagePath } from "../../cli/package.ts";
import { createProject } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { clientFor } from "./client.ts";
import { isAlive } from "./supervised.ts";

const FILES = {
  "package.json": JSON.stringify({
    type: "module",
    scripts: { worker: "MODE=test tideway run", outer: "npm run worker" },
  }),
  "tasks/tasks.ts": `
    import { spawn } from "node:child_process";
    import { once } from "node:events";
    import { metadata, task } from "tideway/sdk";
    process.on("SIGTERM", () => { console.log("the app is closing"); process.exit(0); });
    task({ id: "quick", run() {} });
    task({ id: "convert", run: async () => {
      const program = spawn("sh", ["-c", "until [ -e open ]; do sleep 0.1; done"]);
      const stray = spawn("sleep", ["120"]);
      await metadata.set("pids", { supervisor: process.ppid, task: process.pid, stray: stray.pid }).flush();
      return (await once(program, "exit"))[0];
    } });`,
};

/** Starts a runner by a command, and has a run in progress on it. */
async function startBy({ onTestFinished }, [command, ...args]: readonly string[]) {
  const environment = await createEnvironment();
  const project = await createProject(FILES);
  const bin = join(project.dir, "node_modules/.bin");
  await rm(join(project.dir, "node_modules"));
  await mkdir(bin, { recursive: true });
  await symlink(packagePath("dist/cli/main.js"), join(bin, "tideway"));
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith("npm_"));
  const child = spawn(command!, args, {
    cwd: project.dir,
    detached: true,
    env: {
      ...Object.fromEntries(inherited),
      PATH: `${bin}:${process.env.PATH}`,
      npm_config_offline: "true",
      npm_config_update_notifier: "false",
      TIDEWAY_API_URL: environment.apiUrl,
      TIDEWAY_SECRET_KEY: environment.secretKey,
    },
  });
  onTestFinished(() => {
    signalProcess(-child.pid!, "SIGKILL");
    return project.remove();
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (data) => (output += data));
  const client = clientFor(environment);
  await vi.waitFor(() => expect(output).toContain("Ready for runs"), 60_000);
  const id = await client.trigger("convert");
  const { pids } = (await client.until(id, (run) => run.metadata?.pids)).metadata;
  return { ...client, child, project, id, pids, output: () => output };
}

const NPX = ["npx", "--no", "tideway", "run"];

describe.runIf(process.platform === "linux").concurrent("a runner", () => {
  it.for([
    ["SIGTERM", "npx", NPX],
    ["SIGINT", "npx", NPX],
    ["SIGTERM", "an npm script", ["npm", "run", "worker"]],
    ["SIGINT", "nested npm scripts", ["npm", "run", "outer"]],
    ["SIGTERM", "a shell script", ["sh", "-c", "tideway run; echo ended"]],
    ["SIGINT", "the group", NPX],
    ["SIGTERM", "each of its processes", ["tideway", "run"]],
  ] as const)("drains on %s to %s", async ([signal, target, command], test) => {
    const { child, project, id, pids, output, finished } = await startBy(test, command);
    process.kill(target === "the group" ? -child.pid! : child.pid!, signal);
    if (target === "each of its processes") process.kill(pids.task, signal);
    await vi.waitFor(() => expect(output()).toContain("Finishing the runs in progress"), 20_000);
    await project.write({ open: "" });
    expect(await finished(id)).toMatchObject({ status: "COMPLETED", output: 0, attemptCount: 1 });
    await vi.waitUntil(() => !Object.values<number>(pids).some(isAlive), 20_000);
    expect(output()).toMatch(/completed in[^]*the app is closing/);
  });

  it.for([
    ["the shell that put it in the background exits", ["sh", "-c", "nohup tideway run & read line"]],
    [
      "the shell that put npx in the background exits",
      ["sh", "-c", "nohup npx --no tideway run & read line"],
    ],
    ["it is suspended and continued", NPX],
  ] as const)("goes on when %s", async ([, command], test) => {
    const { child, pids, output, run } = await startBy(test, command);
    if (command === NPX) {
      process.kill(-child.pid!, "SIGSTOP");
      await vi.waitUntil(() => readLinuxStat(pids.supervisor)?.state === "T");
      process.kill(-child.pid!, "SIGCONT");
    } else {
      child.stdin.end();
      await once(child, "exit");
    }
    // The delay is several times what it takes to notice a wrapper.
    expect((await run("quick", undefined, { delay: "2s" })).status).toBe("COMPLETED");
    expect(output()).not.toContain("Finishing");
  });
});
