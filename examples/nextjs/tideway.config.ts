import { defineConfig } from "@tideway/sdk";

export default defineConfig({ dirs: ["./tasks"] });
