/* What peekwarp.h and peekwarp_driver.h share. Include one of those instead. */
#ifndef PEEKWARP_BASE_H
#define PEEKWARP_BASE_H

/* A call through the procedure linkage table would add a jump to each draw and send. */
#if defined(__has_attribute)
#if __has_attribute(noplt)
#define PW_API __attribute__((noplt))
#endif
#endif
#ifndef PW_API
#define PW_API
#endif

/* A struct that records its own size can grow. Members that are left out are zero, with no warning. */
#ifdef __cplusplus
#define PW_SIZED_(type, ...) (type{.struct_size = sizeof(type), __VA_ARGS__})
#define PW_ZERO_ = {}
#else
#define PW_SIZED_(type, ...) ((type){.struct_size = sizeof(type), __VA_ARGS__})
#define PW_ZERO_
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Why a function of the driver, or one that was given no context, has last failed on this thread; or "".
 * The text lasts until the thread's next call. */
PW_API const char *pw_last_error(void);

#ifdef __cplusplus
}
#endif

#endif
