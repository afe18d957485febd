/* Wine 8 lacks bcryptprimitives.dll, without which no Rust program starts. For the tests only: never ship it. */
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE bytes, SIZE_T length) {
    return RtlGenRandom(bytes, (ULONG)length);
}
