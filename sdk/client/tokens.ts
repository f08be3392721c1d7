import type { TokenItem } from "../../shared/api-objects.ts";
import { JSON_TYPE } from "../../shared/packets.ts";
import { callingRun } from "../core/config.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { loadPacket } from "../core/packets.ts";
import { recordedRequest } from "../core/run-context.ts";
import { describeTypes } from "../core/typed-json.ts";
import { WaitpointTimeoutError } from "../tasks/errors.ts";
import { callApi, idSegment } from "./call.ts";
import { type CursorOptions, type CursorPages, cursorPages } from "./pages.ts";

export interface CreateTokenOptions {
  /** A duration or a date, after which waiting runs resume with an error. */
  timeout?: string | Date;
  idempotencyKey?: string;
  idempotencyKeyTTL?: string;
  tags?: string | string[];
}

export interface CreatedToken extends Pick<TokenItem, "id" | "url"> {
  isCached: boolean;
  /** Lets a browser complete this token. */
  publicAccessToken: string;
}

export interface ListTokensOptions extends CursorOptions {
  status?: TokenItem["status"] | TokenItem["status"][];
  idempotencyKey?: string;
  tags?: string | string[];
}

export interface RetrievedToken<Output> extends TokenItem {
  output?: Output;
  error?: Error;
}

const PATH = "/api/v1/waitpoints/tokens";

export async function createToken(
  token: CreateTokenOptions = {},
  options?: RequestOptions,
): Promise<CreatedToken> {
  const { data, headers } = await recordedRequest(
    callingRun(options?.clientConfig),
    { kind: "token", label: "wait.createToken", matching: "arguments", args: token },
    (callHeaders) => request<CreatedToken>("POST", PATH, { ...options, headers: callHeaders, json: token }),
  );
  return { ...data, publicAccessToken: headers.get("x-trigger-jwt") ?? "" };
}

/** Resumes the runs that wait on the token. Only the first completion counts. */
export async function completeToken<Output>(
  token: string | { id: string },
  data: Output,
  options?: RequestOptions,
): Promise<{ success: true }> {
  const { json, meta } = data === undefined ? { json: undefined } : describeTypes(data, "data");
  const path = `${PATH}/${idSegment(token)}/complete`;
  return callApi("POST", path, { ...options, json: { data: json, dataMeta: meta } });
}

export async function retrieveToken<Output = unknown>(
  token: string | { id: string },
  options?: RequestOptions,
): Promise<RetrievedToken<Output>> {
  const { output, outputType, outputIsError, ...item } = await callApi<
    TokenItem & { output?: string; outputType?: string; outputIsError?: boolean }
  >("GET", `${PATH}/${idSegment(token)}`, options);
  const value = await loadPacket({ data: output, type: outputType ?? JSON_TYPE }, options);
  if (!outputIsError) return { ...item, output: value as Output };
  return { ...item, error: new WaitpointTimeoutError((value as { message: string }).message) };
}

export function listTokens(filter: ListTokensOptions = {}, options?: RequestOptions): CursorPages<TokenItem> {
  const { status, idempotencyKey, tags } = filter;
  return cursorPages(PATH, filter, { status, idempotencyKey, tags }, options);
}
