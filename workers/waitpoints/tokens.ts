import { selectToken } from "../../database/listings.ts";
import { offloadPacket } from "../../database/packet-store.ts";
import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { TokenItem } from "../../shared/api-objects.ts";
import { notFound } from "../../shared/failure.ts";
import type { Packet } from "../../shared/packets.ts";
import { isSameSecret, signature } from "../../shared/secrets.ts";
import type { Token } from "../../shared/waitpoints.ts";
import type { Caller } from "../auth/authenticate.ts";
import { unauthorized } from "../auth/public-tokens.ts";
import { type AppContext, originOf, query } from "../http/context.ts";
import { isNotFound } from "../runs/find.ts";
import { dateOf } from "../runs/run-objects.ts";

export const TOKENS_PATH = "/api/v1/waitpoints/tokens";

type Address = Caller["environment"] | { id: string };

/** It names the environment, since a callback brings no other credential. */
async function callbackHash(c: AppContext, environmentId: string, tokenId: string): Promise<string> {
  return `${environmentId}.${await signature(c.env.TIDEWAY_ENCRYPTION_KEY, "callback", `${environmentId}/${tokenId}`)}`;
}

export async function callbackUrl(c: AppContext, environmentId: string, tokenId: string): Promise<string> {
  return `${originOf(c)}${TOKENS_PATH}/${tokenId}/callback/${await callbackHash(c, environmentId, tokenId)}`;
}

/** The id of the environment for which the hash was made. */
export async function verifyCallback(c: AppContext, tokenId: string, hash: string): Promise<string> {
  const [environmentId = ""] = hash.split(".");
  if (isSameSecret(hash, await callbackHash(c, environmentId, tokenId))) return environmentId;
  throw unauthorized("The callback URL is invalid");
}

export async function tokenItem(c: AppContext, environmentId: string, token: Token): Promise<TokenItem> {
  return {
    id: token.id,
    url: await callbackUrl(c, environmentId, token.id),
    status: token.status,
    createdAt: new Date(token.createdAt),
    completedAt: dateOf(token.completedAt),
    timeoutAt: dateOf(token.timeoutAt),
    idempotencyKey: token.idempotencyKey,
    idempotencyKeyExpiresAt: dateOf(token.idempotencyKeyExpiresAt),
    tags: token.tags,
  };
}

export async function findToken(c: AppContext, environment: Address, tokenId: string): Promise<Token> {
  const token = /^waitpoint_\w+$/.test(tokenId)
    ? ((await engineFor(c.env, environment).getToken({ tokenId })) ??
      (await query(c, (sql) => selectToken(sql, environment.id, tokenId))))
    : undefined;
  if (token?.kind !== "MANUAL") throw notFound("Waitpoint token");
  return token;
}

export async function completeToken(
  c: AppContext,
  environment: Address,
  tokenId: string,
  data: Packet,
): Promise<void> {
  const output = await offloadPacket(c.env.STORAGE, environment.id, data);
  try {
    await engineFor(c.env, environment).completeToken({ tokenId, output });
  } catch (error) {
    if (!isNotFound(error)) throw error;
    // A token that has left the engine is over, and completing it again changes nothing.
    await findToken(c, environment, tokenId);
  }
}
