// Each entry is filled in a folder of its own and never moved, since installs record their own paths. A pointer
// to the folder is made last and in one step, so a half-filled folder is never used. The lock only saves work:
// if two processes do fill the same entry, the first pointer wins.
import { createHash } from "node:crypto";
import {
  existsSync,
  linkSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { rm } from "node:fs/promises";
import { homedir } from "node:os";
import { basename, join, resolve } from "node:path";
import { sleep } from "../../../shared/backoff.ts";
import { CACHE_LOCK_STALE_MS, CACHE_RETENTION_MS, CACHE_TOUCH_INTERVAL_MS } from "../../../shared/limits.ts";

const ENTRY_NAME = /^([\da-f]{32})-\w{6}$/;
const LOCK_POLL_MS = 100;

/** What a native addon is built for. */
export const PLATFORM: string = `${process.platform}-${process.arch}-${process.versions.modules}`;

export function defaultCacheDir(): string {
  const { TIDEWAY_CACHE_DIR, XDG_CACHE_HOME } = process.env;
  return resolve(TIDEWAY_CACHE_DIR || join(XDG_CACHE_HOME || join(homedir(), ".cache"), "tideway"));
}

function touch(path: string): void {
  try {
    utimesSync(path, new Date(), new Date());
  } catch {
    // It has been removed, or the cache is read-only.
  }
}

function ageOf(path: string): number {
  return Date.now() - (statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now());
}

/** Keeps an entry from being pruned while this process lives. */
export function keepCached(folder: string): void {
  touch(folder);
  setInterval(() => touch(folder), CACHE_TOUCH_INTERVAL_MS).unref();
}

/** False if it was there already. */
function createOnce(create: () => void): boolean {
  try {
    create();
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "EEXIST") return false;
    throw error;
  }
}

function finishedEntry(cacheDir: string, id: string): string | undefined {
  const pointer = join(cacheDir, `${id}.ready`);
  if (!existsSync(pointer)) return undefined;
  const folder = join(cacheDir, readFileSync(pointer, "utf8"));
  if (existsSync(folder)) return folder;
  rmSync(pointer, { force: true });
  return undefined;
}

async function prune(cacheDir: string): Promise<void> {
  for (const name of readdirSync(cacheDir)) {
    const [id, folder] = [ENTRY_NAME.exec(name)?.[1], join(cacheDir, name)];
    if (id === undefined) continue;
    const isFinished = finishedEntry(cacheDir, id) === folder;
    if (ageOf(folder) < (isFinished ? CACHE_RETENTION_MS : CACHE_TOUCH_INTERVAL_MS)) continue;
    if (isFinished) rmSync(join(cacheDir, `${id}.ready`), { force: true });
    await rm(folder, { recursive: true, force: true });
  }
}

async function fillEntry(
  cacheDir: string,
  id: string,
  fill: (folder: string) => Promise<void>,
): Promise<void> {
  const lock = join(cacheDir, `${id}.lock`);
  if (!createOnce(() => writeFileSync(lock, "", { flag: "wx" }))) {
    if (ageOf(lock) > CACHE_LOCK_STALE_MS) rmSync(lock, { force: true });
    return sleep(LOCK_POLL_MS);
  }
  const folder = mkdtempSync(join(cacheDir, `${id}-`));
  const heartbeat = setInterval(() => [lock, folder].forEach(touch), CACHE_LOCK_STALE_MS / 5);
  let isPublished = false;
  try {
    if (finishedEntry(cacheDir, id)) return;
    await fill(folder);
    const draft = join(folder, ".ready");
    writeFileSync(draft, basename(folder), { flush: true });
    isPublished = createOnce(() => linkSync(draft, join(cacheDir, `${id}.ready`)));
  } finally {
    clearInterval(heartbeat);
    rmSync(lock, { force: true });
    if (!isPublished) await rm(folder, { recursive: true, force: true });
  }
}

/** The folder that `fill` has made for a key on this kind of machine, in this process or another. */
export async function cached(
  dir: string,
  key: unknown,
  fill: (folder: string) => Promise<void>,
): Promise<string> {
  mkdirSync(dir, { recursive: true, mode: 0o700 });
  const cacheDir = realpathSync(dir);
  const id = createHash("sha256")
    .update(JSON.stringify([key, PLATFORM, cacheDir]))
    .digest("hex")
    .slice(0, 32);
  for (;;) {
    const folder = finishedEntry(cacheDir, id);
    if (folder) {
      touch(folder);
      // Another user's entries may not be ours to remove, which is no reason not to run.
      await prune(cacheDir).catch(() => {});
      return folder;
    }
    await fillEntry(cacheDir, id, fill);
  }
}
