import type { Command } from "commander";
import { DEFAULT_KEY_GRACE } from "../../shared/limits.ts";
import { formatTable } from "../output.ts";
import { adminAction, ENVIRONMENT_HELP, environmentId, list } from "./action.ts";

interface ListedCredential {
  id: string;
  createdAt: string;
  expiresAt: string | null;
  secretKey?: string;
}

export function addKeyCommands(admin: Command): void {
  const keys = admin.command("keys").description("an environment's secret keys");
  const command = (name: string, about: string): Command =>
    keys.command(name).description(about).argument("<env>", ENVIRONMENT_HELP);

  adminAction(command("list", "print the keys in force, newest first"), async (api, name: string) => {
    const data = await list<ListedCredential>(api, "environments", await environmentId(api, name), "keys");
    const rows = data.map((key) => ({
      id: key.id,
      "secret key": key.secretKey,
      created: key.createdAt,
      expires: key.expiresAt,
    }));
    return { data, text: formatTable(rows) };
  });
  adminAction(
    command("rotate", "make a new key, and end the others after a grace period").option(
      "--grace <duration>",
      "how long the old keys still work, such as 0s or 2h",
      DEFAULT_KEY_GRACE,
    ),
    async (api, name: string, { grace }: { grace: string }) => {
      const path = ["environments", await environmentId(api, name), "keys", "rotate"];
      const data = await api<{ secretKey: string }>("POST", path, { grace });
      return { data, text: `New key: ${data.secretKey}\nThe old keys stop working in ${grace}.` };
    },
  );
  adminAction(
    command("revoke", "end a key now, with the tokens that it signed and its runners").argument("<key-id>"),
    async (api, name: string, id: string) => ({
      data: await api("DELETE", ["environments", await environmentId(api, name), "keys", id]),
      text: `Revoked ${id}.`,
    }),
  );
}

export function addAccessTokenCommands(admin: Command): void {
  const tokens = admin
    .command("tokens")
    .description("the access tokens with which `trigger.dev dev` signs in");
  adminAction(
    tokens.command("list <org>").description("list the tokens in force"),
    async (api, org: string) => {
      const data = await list<ListedCredential>(api, "organizations", org, "access-tokens");
      return { data, text: formatTable(data.map(({ id, createdAt }) => ({ id, created: createdAt }))) };
    },
  );
  adminAction(
    tokens.command("create <org>").description("make a token, and print it this once"),
    async (api, org: string) => {
      const data = await api<{ id: string; accessToken: string }>("POST", [
        "organizations",
        org,
        "access-tokens",
      ]);
      return { data, text: formatTable([{ id: data.id, "access token": data.accessToken }]) };
    },
  );
  adminAction(
    tokens.command("revoke <org> <token-id>").description("end a token now"),
    async (api, org: string, id: string) => ({
      data: await api("DELETE", ["organizations", org, "access-tokens", id]),
      text: `Revoked ${id}.`,
    }),
  );
}
