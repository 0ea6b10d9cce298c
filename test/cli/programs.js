import { launch } from './command.js'

/** Fails with the install command where a program is missing. */
export async function requireProgram(program, debianPackage) {
  await launch(program, ['--version'], { input: '' }).done.catch(() => {
    throw new Error(`${program} is missing; install it with: sudo apt-get install ${debianPackage}`)
  })
}
