import { type SpawnOptions, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestContext } from "vitest";
import { packagePath } from "../../cli/package.ts";

export interface Finished {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  pid: number;
  finished: Promise<Finished>;
  signal(name: NodeJS.Signals): Promise<Finished>;
  /** Resolves once standard output matches; rejects if the process ends first. */
  waitFor(pattern: RegExp): Promise<RegExpExecArray>;
}

type Options = SpawnOptions & { input?: string };

/** The developer's own variables must not point a test at a real server or database. */
const OWN_SETTINGS = /^(TIDEWAY_|TRIGGER_|DATABASE_URL$|npm_lifecycle_)/;

export function spawnProgram(
  program: string,
  args: string[],
  { input, env, ...options }: Options = {},
): Running {
  const inherited = Object.entries(process.env).filter(([name]) => !OWN_SETTINGS.test(name));
  const child = spawn(program, args, { ...options, env: { ...Object.fromEntries(inherited), ...env } });
  child.stdin!.end(input);
  const changes = new EventEmitter();
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name]!.setEncoding("utf8").on("data", (text: string) => {
      output[name] += text;
      changes.emit("change");
    });
  }
  let hasEnded = false;
  const finished = once(child, "close").then(([code]): Finished => {
    hasEnded = true;
    changes.emit("change");
    return { code, ...output };
  });
  return {
    pid: child.pid!,
    finished,
    signal(name) {
      child.kill(name);
      return finished;
    },
    async waitFor(pattern) {
      for (;;) {
        const match = pattern.exec(output.stdout);
        if (match) return match;
        if (hasEnded)
          throw new Error(`It ended before printing ${pattern}:\n${output.stdout}${output.stderr}`);
        await once(changes, "change");
      }
    },
  };
}

/** `tideway` from the last build. It runs in dist/, where it can find no data folder or .env file. */
export function spawnCli(args: string[], options: Options = {}): Running {
  const cli = packagePath("dist/cli/main.js");
  return spawnProgram(process.execPath, [cli, ...args], { cwd: packagePath("dist"), ...options });
}

export function runCli(args: string[], options: Options = {}): Promise<Finished> {
  return spawnCli(args, options).finished;
}

type Cleanup = Pick<TestContext, "onTestFinished">;

export async function temporaryFolder({ onTestFinished }: Cleanup): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), "tideway-test-"));
  onTestFinished(() => rm(folder, { recursive: true, force: true, maxRetries: 3 }));
  return folder;
}

/** An HTTP server on loopback that lasts as long as the test. */
export async function listen({ onTestFinished }: Cleanup, handler: RequestListener): Promise<URL> {
  const server = createServer(handler);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return new URL(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
}
