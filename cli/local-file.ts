import { join } from "node:path";
import { readJsonIfPresent, writePrivateJson } from "./dev/files.ts";

export const DEFAULT_DATA_DIR = ".tideway";

/** `local.json` in the data folder: how scripts and other commands reach the local server. */
export interface LocalFile {
  apiUrl: string;
  projectRef: string;
  accessToken: string;
  adminToken: string;
  environments: { dev: { secretKey: string }; prod: { secretKey: string } };
}

export function readLocalFile(dataDir: string = DEFAULT_DATA_DIR): Promise<LocalFile | undefined> {
  return readJsonIfPresent(join(dataDir, "local.json"));
}

export function writeLocalFile(dataDir: string, local: LocalFile): Promise<void> {
  return writePrivateJson(join(dataDir, "local.json"), local);
}
