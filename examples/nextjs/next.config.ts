import type { NextConfig } from "next";

// Otherwise Next.js takes the repository around this folder for the app's workspace.
export default { turbopack: { root: import.meta.dirname } } satisfies NextConfig;
