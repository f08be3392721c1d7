import { existsSync } from "node:fs";
import { lchown, readdir, stat } from "node:fs/promises";
import { join } from "node:path";

export interface SystemUser {
  uid: number;
  gid: number;
}

const NOBODY: SystemUser = { uid: 65534, gid: 65534 };

/**
 * Postgres refuses root, and a folder that its user does not own. So root runs it as the folder's
 * owner, and gives to `nobody` a folder that is new or its own, as a copy is. Anyone else gets undefined.
 */
export async function postgresUserFor(directory: string): Promise<SystemUser | undefined> {
  if (process.getuid?.() !== 0) return undefined;
  if (!existsSync(directory)) return NOBODY;
  const { uid, gid } = await stat(directory);
  if (uid !== 0) return { uid, gid };
  // The folder itself goes last, so that an interrupted hand-over is repeated.
  for (const entry of [...(await readdir(directory, { recursive: true })), "."]) {
    await lchown(join(directory, entry), NOBODY.uid, NOBODY.gid);
  }
  return NOBODY;
}
