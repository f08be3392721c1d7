import { existsSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { copyInto, packFolder } from "./archive.ts";
import { type Assembly, hashVersion } from "./assemble.ts";
import { PLATFORM } from "./cache.ts";
import { portablePath } from "./find-files.ts";
import { lockPackages } from "./lock-packages.ts";
import { nearestManifest } from "./packages.ts";
import { pathInVersion } from "./places.ts";
import {
  ARCHIVE_FORMAT,
  CODE_FILE,
  RECORD_FILE,
  SOURCE_MAP_FILE,
  type VersionRecord,
} from "./version-folder.ts";

function carryFiles({ places: { files, root }, folder }: Assembly): void {
  const projectType = nearestManifest(root)?.type;
  for (const file of [...files].sort()) {
    const path = pathInVersion(portablePath(root, file));
    copyInto(folder, path, file);
    // Node takes a script's kind from the nearest manifest, which may be that of another workspace package.
    const type = nearestManifest(dirname(file))?.type;
    const manifest = join(folder, dirname(path), "package.json");
    if (file.endsWith(".js") && type !== projectType && !existsSync(manifest))
      writeFileSync(manifest, JSON.stringify({ type }));
  }
}

/** The archive of a version. The same sources and packages give the same bytes, wherever the project lies. */
export async function packVersion(assembly: Assembly): Promise<Uint8Array<ArrayBuffer>> {
  const { folder, setup, officialSdkFiles, importedPackages } = assembly;
  carryFiles(assembly);
  // A shrinkwrap file that an extension copied would outrank the lock file.
  rmSync(join(folder, "npm-shrinkwrap.json"), { force: true });
  const packages = await lockPackages(assembly);
  writeFileSync(join(folder, CODE_FILE), assembly.code);
  writeFileSync(join(folder, SOURCE_MAP_FILE), assembly.sourceMap);
  const prebuiltFor = packages.prebuilt.length > 0 ? PLATFORM : undefined;
  const described = {
    format: ARCHIVE_FORMAT,
    setup,
    officialSdkFiles,
    importedPackages,
    ...packages,
    prebuiltFor,
  };
  const record: VersionRecord = { ...described, sourceHash: hashVersion(folder, described) };
  writeFileSync(join(folder, RECORD_FILE), JSON.stringify(record));
  return packFolder(folder, { gzip: true });
}
