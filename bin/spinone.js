#!/usr/bin/env node
import { createRequire } from 'node:module'

// Node 22.1 and later keep the compiled code between runs. The cache must be on before the modules load.
process.getBuiltinModule?.('node:module').enableCompileCache?.()

await createRequire(import.meta.url)('../dist/cli/main.cjs').main(process.argv.slice(2))
