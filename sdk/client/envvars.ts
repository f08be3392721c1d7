import type { RequestOptions } from "../core/http.ts";
import { currentAttempt } from "../tasks/current-attempt.ts";
import { callApi } from "./call.ts";

export interface EnvironmentVariable {
  name: string;
  /** `<redacted>` for a secret. */
  value: string;
  isSecret: boolean;
}

export interface CreateEnvironmentVariableParams {
  name: string;
  value: string;
  isSecret?: boolean;
}

export interface ImportEnvironmentVariablesParams {
  variables: Record<string, string>;
  /** Without it, the upload is refused if it would change a variable. */
  override?: boolean;
  isSecret?: boolean;
}

/** In a task, the project and environment may be left out. */
interface Located<Args extends unknown[], Result = { success: boolean }> {
  (projectRef: string, slug: string, ...rest: [...Args, options?: RequestOptions]): Promise<Result>;
  (...rest: [...Args, options?: RequestOptions]): Promise<Result>;
}

function located<Args extends unknown[], Result = { success: boolean }>(
  name: string,
  send: (path: string, ...rest: [...Args, options?: RequestOptions]) => Promise<Result>,
): Located<Args, Result> {
  return async (...args: unknown[]) => {
    // The short forms have one string at most.
    const isNamed = typeof args[0] === "string" && typeof args[1] === "string";
    const ctx = currentAttempt()?.ctx;
    const place = isNamed ? args.splice(0, 2) : ctx && [ctx.project.ref, ctx.environment.slug];
    if (!place)
      throw new Error(`Outside a task, envvars.${name} needs a project ref and an environment's slug`);
    const [ref, slug] = place.map((part) => encodeURIComponent(String(part)));
    return send(`/api/v1/projects/${ref}/envvars/${slug}`, ...(args as [...Args, RequestOptions?]));
  };
}

const named = (path: string, name: string): string => `${path}/${encodeURIComponent(name)}`;

/**
 * The environment's stored variables. A change does not reach the `process.env` of a run that has begun.
 *
 * @example
 * await envvars.update("REFRESH_TOKEN", { value: token });
 */
export const envvars = {
  list: located<[], EnvironmentVariable[]>("list", (path, options) => callApi("GET", path, options)),
  retrieve: located<[name: string], EnvironmentVariable>("retrieve", (path, name, options) =>
    callApi("GET", named(path, name), options),
  ),
  create: located<[params: CreateEnvironmentVariableParams]>("create", (path, json, options) =>
    callApi("POST", path, { ...options, json }),
  ),
  upload: located<[params: ImportEnvironmentVariablesParams]>("upload", (path, json, options) =>
    callApi("POST", `${path}/import`, { ...options, json }),
  ),
  update: located<[name: string, params: { value: string }]>("update", (path, name, json, options) =>
    callApi("PUT", named(path, name), { ...options, json }),
  ),
  del: located<[name: string]>("del", (path, name, options) => callApi("DELETE", named(path, name), options)),
};
