import { activeRun } from "./run-context.ts";

export interface ClientOptions {
  /** Tideway's address. Defaults to `TRIGGER_API_URL`. */
  baseURL?: string;
  /** A secret key or a public token. Defaults to `TRIGGER_SECRET_KEY`. */
  accessToken?: string;
  /** An older name for `accessToken`. */
  secretKey?: string;
}

export interface Client {
  baseURL: string;
  accessToken: string;
}

let configured: ClientOptions = {};

/** Sets the address and credential for every later call, in place of the environment variables. */
export function configure(options: ClientOptions): void {
  configured = options;
}

export function currentConfiguration(): ClientOptions {
  return configured;
}

export function environmentVariable(name: string): string | undefined {
  return (globalThis as { process?: { env?: Record<string, string> } }).process?.env?.[name] || undefined;
}

/** Strongest first: the call's own options, `configure`, the runner of the current run, the environment. */
export function resolveClient(options: ClientOptions = {}): Client {
  const sources: ClientOptions[] = [options, configured, activeRun()?.client ?? {}];
  const baseURL =
    sources.map((source) => source.baseURL).find(Boolean) ?? environmentVariable("TRIGGER_API_URL");
  const accessToken =
    sources.map((source) => source.accessToken ?? source.secretKey).find(Boolean) ??
    environmentVariable("TRIGGER_SECRET_KEY");
  if (!baseURL) throw new Error("Tideway's address is not set: pass baseURL or set TRIGGER_API_URL");
  if (!accessToken) throw new Error("No credential is set: pass accessToken or set TRIGGER_SECRET_KEY");
  return { baseURL: baseURL.replace(/\/+$/, ""), accessToken };
}
