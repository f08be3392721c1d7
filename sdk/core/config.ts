import type { Client, ClientOptions } from "./client-options.ts";
import { sharedByCopies } from "./copies.ts";
import { type ActiveRun, activeRun } from "./run-context.ts";

const state = sharedByCopies<{ configured: ClientOptions; scope?: Scope }>("clientOptions", () => ({
  configured: {},
}));

/** Sets the address and credential for every later call, in place of the environment variables. */
export function configure(options: ClientOptions): void {
  state.configured = options;
}

interface Scope {
  run<T>(options: ClientOptions, work: () => T): T;
  getStore(): ClientOptions | undefined;
}

interface HostProcess {
  env?: Record<string, string>;
  getBuiltinModule?(name: "node:async_hooks"): { AsyncLocalStorage: new () => Scope };
}

const host = globalThis as { process?: HostProcess };

/** Runs `work` with another address or credential. Calls made elsewhere meanwhile keep their own. */
export async function withClient<T>(options: ClientOptions, work: () => T | Promise<T>): Promise<T> {
  return inClientScope(options, work);
}

/** `withClient` for work whose result is more than a promise, such as a list or a subscription. */
export function inClientScope<T>(options: ClientOptions, work: () => T): T {
  // Looked up rather than imported, so that browser bundles can include this module.
  const hooks = host.process?.getBuiltinModule?.("node:async_hooks");
  if (!hooks)
    throw new Error(
      "auth.withAuth and TriggerClient need AsyncLocalStorage; in a browser, use configure or clientConfig",
    );
  const scope = (state.scope ??= new hooks.AsyncLocalStorage());
  const outer = scope.getStore();
  const bringsCredential = options.accessToken ?? options.secretKey;
  return scope.run({ ...(bringsCredential ? { baseURL: outer?.baseURL } : outer), ...options }, work);
}

export function environmentVariable(name: string): string | undefined {
  return host.process?.env?.[name] || undefined;
}

/** Strongest first: the call's own options, `withClient`, `configure`, the current run's runner, the environment. */
export function resolveClient(options: ClientOptions = {}): Client {
  const { scope, configured } = state;
  const sources: ClientOptions[] = [options, scope?.getStore() ?? {}, configured, activeRun()?.client ?? {}];
  const baseURL = sources.find((source) => source.baseURL)?.baseURL ?? environmentVariable("TRIGGER_API_URL");
  const holder = sources.find((source) => source.accessToken || source.secretKey);
  const accessToken = holder?.accessToken || holder?.secretKey || environmentVariable("TRIGGER_SECRET_KEY");
  if (!baseURL) throw new Error("Tideway's address is not set: pass baseURL or set TRIGGER_API_URL");
  if (!accessToken) throw new Error("No credential is set: pass accessToken or set TRIGGER_SECRET_KEY");
  return {
    baseURL: baseURL.replace(/\/+$/, ""),
    accessToken,
    refreshAccessToken: holder?.refreshAccessToken,
    requestOptions: sources.find((source) => source.requestOptions)?.requestOptions,
  };
}

/** The current run, unless a call has another credential: that may be for an environment without this run. */
export function callingRun(options?: ClientOptions): ActiveRun | undefined {
  const run = activeRun();
  return run && resolveClient(options).accessToken === run.client.accessToken ? run : undefined;
}
