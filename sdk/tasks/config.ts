import type { LogLevel } from "../../shared/log-line.ts";
import type { MachineName } from "../../shared/machines.ts";
import type { TaskManifest } from "../../shared/tasks.ts";
import type { StreamOnRetry } from "../core/run-context.ts";
import type { BuildExtension } from "./build-extension.ts";
import type { HandleErrorHook, Hooks } from "./hook-types.ts";
import type { Isolation } from "./isolation.ts";

/** An OpenTelemetry `SpanExporter`. */
export interface SpanExporter {
  export(spans: never, done: (result: { code: number; error?: Error }) => void): void;
}

/** An OpenTelemetry `Instrumentation`. */
interface Instrumentation {
  setTracerProvider(provider: never): void;
  getConfig(): { enabled?: boolean };
  enable(): void;
}

interface Telemetry extends Ignored<"logExporters" | "metricExporters" | "metricReaders"> {
  instrumentations?: (Instrumentation | Instrumentation[])[];
  /** Each is given every span, besides Tideway. */
  exporters?: SpanExporter[];
  /** Describes the service to the exporters. */
  resource?: { attributes: object };
  /** Keeps the prompts and answers of calls to models in their spans. */
  recordPrompts?: boolean;
  /** In a Worker, the `@opentelemetry/api` module. The Node runner finds it by itself. */
  api?: object;
}

/** What every runner reads of a config: defaults for tasks, and hooks for all of them. */
export interface TaskDefaults
  extends Partial<Pick<Hooks, "init" | "onStart" | "onSuccess" | "onFailure" | "catchError">> {
  handleError?: HandleErrorHook;
  /** `enabledInDev: false` turns retries, and `catchError`, off in a development environment. */
  retries?: { enabledInDev?: boolean; default?: TaskManifest["retry"] };
  /** Seconds. */
  maxDuration?: number;
  ttl?: string | number;
  /** Gives every run its own process. */
  machine?: MachineName;
  /** `onRetry` for the streams that do not set their own. Defaults to `append`. */
  streams?: { onRetry?: StreamOnRetry };
  /** The least severe level that is kept. Defaults to `info`. */
  logLevel?: LogLevel | "log" | "none";
  /** Keeps `console` output out of the runs' logs. */
  disableConsoleInterceptor?: boolean;
  /** `false` keeps the runs' log lines off the runner's own output. */
  enableConsoleLogging?: boolean;
  telemetry?: Telemetry;
  /** The same as `telemetry.instrumentations`. */
  instrumentations?: Telemetry["instrumentations"];
}

/** Accepted so that one config serves the official CLI too. A runner warns of those that would be missed. */
type Ignored<Name extends string> = Partial<Record<Name, unknown>>;

export interface TidewayConfig
  extends TaskDefaults,
    Ignored<
      | "extraCACerts"
      | "deploy"
      | "experimental_processKeepAlive"
      | "legacyDevProcessCwdBehaviour"
      | "compatibilityFlags"
    > {
  /** Read only by the official CLI and build extensions. To a runner, the secret key names the project. */
  project?: string;
  /** Read only by the official CLI. */
  runtime?: string;
  /** Folders of tasks, or globs of folders, relative to the config file. */
  dirs?: string[];
  /** Globs of files in those folders that are not to be loaded. Defaults to tests. */
  ignorePatterns?: string[];
  tsconfig?: string;
  /** For tasks that name none. Defaults to `process` for code that imports `@trigger.dev/sdk`, else `shared`. */
  isolation?: Isolation;
  /** `false` gives every run with `process` isolation a process that no run has used. */
  processKeepAlive?:
    | boolean
    | { enabled: boolean; maxExecutionsPerProcess?: number; devMaxPoolSize?: number };
  build?: {
    /** Export conditions with which imports are resolved. */
    conditions?: string[];
    /** Packages that Node loads as they are, and that a deployed version has even if no import names them. */
    external?: string[];
    /** Your own, or those of `@trigger.dev/build`, which has types of its own for their hooks. */
    extensions?: (BuildExtension | { name: string })[];
  } & Ignored<"autoDetectExternal" | "keepNames" | "minify">;
}

/** Gives `tideway.config.ts` its types. */
export function defineConfig(config: TidewayConfig): TidewayConfig {
  return config;
}
