import { z } from 'zod'

export const user = z.object({ id: z.number(), name: z.string() })
export const problem = z.object({ title: z.string() })

export type User = z.infer<typeof user>
export type Problem = z.infer<typeof problem>
