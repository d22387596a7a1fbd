// app.module.ts
import { Module } from '@nestjs/common';
import { OrderedLifecycleModule } from 'nestjs-ordered-lifecycle';

@Module({ imports: [OrderedLifecycleModule.forRoot()] })
export class AppModule {}
