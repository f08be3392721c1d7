import { join } from "node:path";
import { migrate } from "../../database/migrate.ts";
import { readMigrations, spellOutUrl, withPostgres } from "../database.ts";
import { type LocalFile, readLocalFile, writeLocalFile } from "../local-file.ts";
import { loadSecrets, lockDataFolder } from "./data-folder.ts";
import { ensureFirstProject } from "./first-project.ts";
import { claimPort, LOOPBACK } from "./ports.ts";
import { EmbeddedPostgres } from "./postgres.ts";

export interface StorageOptions {
  dataDir: string;
  /** Where the Worker will listen. 0 picks a free port. */
  port: number;
  /** A Postgres to use in place of the embedded one. */
  databaseUrl?: string;
  /** The Worker's variables. The two secrets default to those of the data folder. */
  vars?: Record<string, string>;
}

/** Everything that the Worker needs before it starts. */
export interface LocalStorage {
  port: number;
  local: LocalFile;
  databaseUrl: string;
  secrets: { TIDEWAY_ADMIN_TOKEN: string; TIDEWAY_ENCRYPTION_KEY: string };
  /** Absent with `databaseUrl`. */
  postgres?: EmbeddedPostgres;
  close(): Promise<void>;
}

/** Takes the data folder, starts and migrates Postgres, and writes local.json. */
export async function openStorage(options: StorageOptions): Promise<LocalStorage> {
  const { dataDir, vars = {} } = options;
  const unlock = await lockDataFolder(dataDir);
  let postgres: EmbeddedPostgres | undefined;
  const close = async (): Promise<void> => {
    await postgres?.stop();
    await unlock();
  };
  try {
    const port = await claimPort(options.port);
    const stored = await loadSecrets(dataDir);
    const adminToken = vars.TIDEWAY_ADMIN_TOKEN || stored.adminToken;
    const encryptionKey = vars.TIDEWAY_ENCRYPTION_KEY || stored.encryptionKey;
    let { databaseUrl } = options;
    if (!databaseUrl) {
      postgres = await EmbeddedPostgres.open(join(dataDir, "postgres"), stored.databasePassword);
      databaseUrl = postgres.url;
    }
    const credentials = await withPostgres(databaseUrl, async (sql) => {
      await migrate(sql, await readMigrations());
      return ensureFirstProject(sql, encryptionKey, (await readLocalFile(dataDir))?.accessToken);
    });
    const local = { apiUrl: `http://${LOOPBACK}:${port}`, adminToken, ...credentials };
    await writeLocalFile(dataDir, local);
    const secrets = { TIDEWAY_ADMIN_TOKEN: adminToken, TIDEWAY_ENCRYPTION_KEY: encryptionKey };
    return { port, local, databaseUrl: spellOutUrl(databaseUrl), secrets, postgres, close };
  } catch (error) {
    await close();
    throw error;
  }
}
