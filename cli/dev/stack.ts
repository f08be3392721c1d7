import { join, resolve } from "node:path";
import { readSettings } from "../../shared/settings.ts";
import type { LocalFile } from "../local-file.ts";
import { findRuntimeNode } from "./runtime-node.ts";
import { type LocalStorage, openStorage, type StorageOptions } from "./storage.ts";
import type { ExtraWorker } from "./worker-options.ts";
import { startWorkerProcess, type WorkerProcess } from "./worker-process.ts";

export interface StackOptions extends StorageOptions {
  workers?: ExtraWorker[];
  inspectorPort?: number;
  script?: string;
  /** Receives each line that the Worker logs. */
  onLog?: (line: string) => void;
}

/** The local server: Postgres, and the Worker in workerd. */
export interface Stack {
  local: LocalFile;
  storage: LocalStorage;
  worker: WorkerProcess;
  stop(): Promise<void>;
}

export async function startStack(options: StackOptions): Promise<Stack> {
  const { vars = {}, workers = [], inspectorPort, script, onLog = console.log } = options;
  readSettings(vars);
  const dataDir = resolve(options.dataDir);
  const storage = await openStorage({ ...options, dataDir });
  try {
    const worker = await startWorkerProcess(
      {
        port: storage.port,
        stateDir: join(dataDir, "workers"),
        databaseUrl: storage.databaseUrl,
        vars: { ALLOW_PRIVATE_WEBHOOKS: "true", ...storage.secrets, ...vars },
        workers,
        inspectorPort,
        script,
      },
      { nodePath: await findRuntimeNode(onLog), onLog },
    );
    const stop = async (): Promise<void> => {
      await worker.stop();
      await storage.close();
    };
    return { local: storage.local, storage, worker, stop };
  } catch (error) {
    await storage.close();
    throw error;
  }
}
