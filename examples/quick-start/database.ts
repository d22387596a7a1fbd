// database.ts
import { Injectable } from '@nestjs/common';
import { Phase, Phases } from 'nestjs-ordered-lifecycle';

@Phase(Phases.INFRASTRUCTURE)
@Injectable()
export class Database {
  async start() {} // Connect here. Requests, messages and jobs come only after this.
  async stop() {} // Disconnect here. They have finished by now.
}
