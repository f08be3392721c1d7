import { randomBytes, randomUUID } from "node:crypto";
import { mkdir, readdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { CommandFailure } from "../failure.ts";
import { readIfPresent, readJsonIfPresent, writePrivateJson } from "./files.ts";
import { processIdentity } from "./processes.ts";

export interface LocalSecrets {
  adminToken: string;
  encryptionKey: string;
  databasePassword: string;
}

/**
 * Takes the data folder for this process, and returns the function that gives it back. Each
 * claimant leaves its own file before it looks for others, so two can never both succeed, and
 * the claim of a dead process counts for nothing.
 */
export async function lockDataFolder(dataDir: string): Promise<() => Promise<void>> {
  const claims = join(dataDir, "lock");
  await mkdir(claims, { recursive: true, mode: 0o700 });
  const ownClaim = `${process.pid}.${randomUUID()}`;
  await writeFile(join(claims, ownClaim), processIdentity(process.pid) ?? "");
  const release = (): Promise<void> => rm(join(claims, ownClaim), { force: true });

  for (const claim of await readdir(claims)) {
    if (claim === ownClaim) continue;
    const pid = Number.parseInt(claim, 10);
    const identity = pid > 0 ? processIdentity(pid) : undefined;
    if (identity === undefined) {
      await rm(join(claims, claim), { force: true });
    } else if (identity === (await readIfPresent(join(claims, claim)))) {
      await release();
      throw new CommandFailure(
        `The data folder ${dataDir} is in use by process ${pid}. Stop it, or choose another folder with --data-dir.`,
      );
    }
  }
  return release;
}

/** The folder's secrets, made at random on first use. */
export async function loadSecrets(dataDir: string): Promise<LocalSecrets> {
  const path = join(dataDir, "secrets.json");
  const stored = await readJsonIfPresent<LocalSecrets>(path);
  if (stored) return stored;
  const random = (): string => randomBytes(32).toString("hex");
  const secrets = { adminToken: random(), encryptionKey: random(), databasePassword: random() };
  await writePrivateJson(path, secrets);
  return secrets;
}
