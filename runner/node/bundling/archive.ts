import { chmodSync, copyFileSync, mkdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { create, type ReadEntry, Unpack } from "tar";
import { globSync } from "tinyglobby";
import { MAX_UNPACKED_VERSION_BYTES } from "../../../shared/limits.ts";
import { ProjectError } from "./project-error.ts";

/** The files under a folder, in the same order and form on every machine. */
export function filesIn(folder: string, ignore: string[] = []): string[] {
  return globSync("**", { cwd: folder, dot: true, ignore }).sort();
}

export function copyInto(folder: string, path: string, source: string): void {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  copyFileSync(source, join(folder, path));
}

/** A tar archive that depends only on the files' names, their contents and whether they are executable. */
export async function packFolder(folder: string, { gzip }: { gzip: boolean }): Promise<Buffer<ArrayBuffer>> {
  const files = filesIn(folder);
  for (const path of files.map((file) => join(folder, file)))
    chmodSync(path, statSync(path).mode & 0o100 ? 0o755 : 0o644);
  const options = { cwd: folder, gzip, portable: true, noMtime: true, follow: true, strict: true, jobs: 1 };
  // To tar, a name that begins with @ would be another archive.
  return Buffer.from(
    await create(
      options,
      files.map((file) => (file.startsWith("@") ? `./${file}` : file)),
    ).concat(),
  );
}

/** Refuses links, paths that lead out of the folder, and more bytes than a version may have. */
export async function unpackInto(folder: string, archive: Uint8Array): Promise<void> {
  let bytes = 0;
  let fault: string | undefined;
  const unpack = new Unpack({
    cwd: folder,
    strict: true,
    preserveOwner: false,
    filter(path, entry) {
      bytes += entry.size;
      if (!["File", "Directory"].includes((entry as ReadEntry).type)) fault ??= `${path} is not a file`;
      if (/^([\\/]|\w:)|(^|[\\/])\.\.([\\/]|$)/.test(path)) fault ??= `${path} lies outside it`;
      if (bytes > MAX_UNPACKED_VERSION_BYTES) fault ??= "it is too large";
      return fault === undefined;
    },
  });
  await new Promise((resolve, reject) =>
    unpack.on("close", resolve).on("error", reject).end(Buffer.from(archive)),
  );
  if (fault !== undefined) throw new ProjectError(`The version's archive is refused: ${fault}`);
}
