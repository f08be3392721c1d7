import type { V4WorkerOptions } from "miniflare";

/** What the build takes from wrangler.toml, so that starting the server need not load Wrangler. */
export interface ServerManifest {
  worker: Pick<
    V4WorkerOptions,
    "name" | "compatibilityDate" | "compatibilityFlags" | "durableObjects" | "r2Buckets"
  >;
  vars: Record<string, string>;
  hyperdriveBindings: string[];
}

/**
 * Another Worker in the same workerd, on a port of its own. These are Miniflare's options, and
 * must survive JSON. `serviceBindings: { X: "tideway" }` reaches the server.
 */
export type ExtraWorker = V4WorkerOptions & { name: string };

export interface WorkerHostOptions {
  port: number;
  stateDir: string;
  databaseUrl: string;
  vars: Record<string, string>;
  workers: ExtraWorker[];
  /** Opens the DevTools protocol, for CPU profiles and heap figures. */
  inspectorPort?: number;
  /** The path of a bundle to serve in place of the built server. */
  script?: string;
}

export type WorkerHostMessage =
  { type: "ready"; workerUrls: Record<string, string> } | { type: "failed"; message: string };
