import { type Expiration, signPublicToken } from "../../shared/public-token.ts";
import type { SkippableColumn } from "../../shared/run-row.ts";
import { configure, resolveClient, withClient } from "../core/config.ts";
import { unsupported } from "../core/unsupported.ts";
import { callApi } from "./call.ts";

/** Ids, or `true` for everything of the type. */
type Ids = string | string[] | true;
type Resources = Partial<
  Record<"runs" | "tasks" | "tags" | "batch" | "waitpoints" | "inputStreams" | "sessions" | "streams", Ids>
>;

export interface TokenScopes {
  read?: Resources;
  write?: Resources;
  trigger?: { tasks: Ids };
  batchTrigger?: { tasks: Ids };
}

interface TokenOptions {
  /** Defaults to 15 minutes. */
  expirationTime?: Expiration;
  /** Columns that subscriptions made with the token never receive. */
  realtime?: { skipColumns?: SkippableColumn[] };
}

export interface PublicTokenOptions extends TokenOptions {
  scopes?: TokenScopes;
}

export interface TriggerTokenOptions extends TokenOptions {
  /** By default the token triggers once. */
  multipleUse?: boolean;
}

function scopeList(scopes: TokenScopes = {}): string[] {
  return Object.entries(scopes).flatMap(([action, resources]) =>
    Object.entries<Ids | undefined>(resources ?? {}).flatMap(([type, ids]) => {
      if (ids === true) return `${action}:${type}`;
      if (typeof ids !== "string" && !Array.isArray(ids)) return [];
      return [ids].flat().map((id) => {
        if (!id.trim()) throw new TypeError(`An id in the scope ${action}.${type} is empty`);
        return `${action}:${type}:${id}`;
      });
    }),
  );
}

async function issueToken(
  { scopes, expirationTime, realtime }: PublicTokenOptions,
  otu?: boolean,
): Promise<string> {
  const grant = { scopes: scopeList(scopes), otu, realtime };
  const { accessToken } = resolveClient();
  const { sub } = await callApi<{ sub: string }>("POST", "/api/v1/auth/jwt/claims");
  return signPublicToken(accessToken, { sub, ...grant }, expirationTime);
}

function createPublicToken(options: PublicTokenOptions = {}): Promise<string> {
  return issueToken(options);
}

function createTriggerPublicToken(
  tasks: string | string[],
  options: TriggerTokenOptions = {},
): Promise<string> {
  return issueToken({ ...options, scopes: { trigger: { tasks } } }, !options.multipleUse);
}

function createBatchTriggerPublicToken(
  tasks: string | string[],
  options: TriggerTokenOptions = {},
): Promise<string> {
  return issueToken({ ...options, scopes: { batchTrigger: { tasks } } }, !options.multipleUse);
}

type Work<T> = () => T | Promise<T>;

async function withPublicToken<T>(options: PublicTokenOptions, work: Work<T>): Promise<T> {
  return withClient({ accessToken: await createPublicToken(options) }, work);
}

async function withTriggerPublicToken<T>(
  tasks: string | string[],
  options: TriggerTokenOptions | undefined,
  work: Work<T>,
): Promise<T> {
  return withClient({ accessToken: await createTriggerPublicToken(tasks, options) }, work);
}

async function withBatchTriggerPublicToken<T>(
  tasks: string | string[],
  options: TriggerTokenOptions | undefined,
  work: Work<T>,
): Promise<T> {
  return withClient({ accessToken: await createBatchTriggerPublicToken(tasks, options) }, work);
}

export const auth = {
  configure,
  getOIDCToken: /* @__PURE__ */ unsupported(
    "auth.getOIDCToken",
    "Give the task its credentials as variables.",
  ),
  createPublicToken,
  createTriggerPublicToken,
  createBatchTriggerPublicToken,
  withAuth: withClient,
  withPublicToken,
  withTriggerPublicToken,
  withBatchTriggerPublicToken,
};
