import { join } from "node:path";
import { configure } from "../../sdk/index.ts";
import type { Conditions } from "../edge/conditions.ts";
import { startEdgeServer } from "../edge/server.ts";
import { type ByteAllowance, startProxy, type TcpProxy } from "../support/proxy.ts";
import { type RunnerProcess, spawnRunner } from "../support/runner.ts";
import { startServer, type TestEnvironment, type TestServer } from "../support/server.ts";
import { type Releases, startReleases } from "./releases.ts";

const UNLIMITED = 1_000_000;

/** A private server and its runners. Every client and runner reaches the server through the proxy. */
export interface Rig {
  server: TestServer;
  /** What the server logged as a fault of its own. Losing a part should not be one. */
  serverErrors: string[];
  environment: TestEnvironment;
  proxy: TcpProxy;
  /** Each new connection takes one of these, and is reset when it has carried that many bytes. */
  allowances: ByteAllowance[];
  runners: RunnerProcess[];
  /** Present if the runners serve deployed versions. */
  releases?: Releases;
  startRunner(): RunnerProcess;
  stop(): Promise<void>;
}

interface RigOptions {
  runnerCount: number;
  isDeployed?: boolean;
  vars?: Record<string, string>;
  /** Runs the server under the stand-in for production. */
  conditions?: Partial<Conditions>;
}

export async function startRig({ runnerCount, isDeployed, vars, conditions }: RigOptions): Promise<Rig> {
  const serverErrors: string[] = [];
  const options = {
    onLog(line: string) {
      if (/^\{"level":"error"|Uncaught/.test(line)) serverErrors.push(line);
    },
    // Dead runners are noticed soon, and finished runs soon have to be read from Postgres.
    vars: { RUNNER_HEARTBEAT_INTERVAL: "500ms", FINISHED_RUN_WINDOW: "10s", ...vars },
  };
  const server = await (conditions ? startEdgeServer({ ...options, conditions }) : startServer(options));
  const limits = {
    batchRateLimitMax: UNLIMITED,
    batchRateLimitRefillRate: UNLIMITED,
    requestRate: UNLIMITED,
  };
  const environment = await server.createEnvironment({ slug: "prod", limits });
  const allowances: ByteAllowance[] = [];
  const proxy = await startProxy(server.apiUrl, { resetAfter: () => allowances.shift() });
  const { secretKey } = environment;
  configure({ baseURL: proxy.url, accessToken: secretKey });

  const releases = isDeployed ? await startReleases(environment) : undefined;
  const startRunner = () =>
    spawnRunner({
      environment: { apiUrl: proxy.url, secretKey },
      dir: releases ? undefined : join(import.meta.dirname, "tasks"),
      env: releases?.env,
      flags: ["--quiet"],
    });
  const runners = Array.from({ length: runnerCount }, startRunner);
  async function stop() {
    await Promise.all(runners.map((runner) => runner.kill()));
    await proxy.close();
    await server.stop();
    await releases?.remove();
  }
  return { server, serverErrors, environment, proxy, allowances, runners, releases, startRunner, stop };
}
