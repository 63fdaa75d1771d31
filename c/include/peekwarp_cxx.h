/* The part of peekwarp.h that only C++ sees. Include that instead. */
#ifndef PEEKWARP_CXX_H
#define PEEKWARP_CXX_H

extern "C++" {

#include <cstdio>
#include <exception>
#include <type_traits>

#define PW_TYPE_(member) ::peekwarp::detail::type_of<std::remove_reference_t<decltype(member)>>()

namespace peekwarp {
namespace detail {

template <class T> constexpr uint32_t type_of() noexcept {
    static_assert(std::is_arithmetic<T>::value || std::is_same<T, const char *>::value ||
                      std::is_same<T, const pw_distribution *>::value,
                  "a field is a bool, a number, a `const char *` or a `const pw_distribution *`");
    return std::is_same<T, bool>::value           ? PW_BOOL
           : std::is_floating_point<T>::value     ? PW_REAL
           : std::is_signed<T>::value             ? PW_SIGNED
           : std::is_unsigned<T>::value           ? PW_UNSIGNED
           : std::is_same<T, const char *>::value ? PW_TEXT
                                                  : PW_DISTRIBUTION;
}

#if defined(__cpp_exceptions) || defined(_CPPUNWIND)

inline pw_model &given() {
    static pw_model model;
    return model;
}

/* Replaces one of the model's functions by one that turns its exceptions into failures. */
template <class Function, Function pw_model::*member> struct catching;

template <class Result, class... Arguments, Result (*pw_model::*member)(Arguments...)>
struct catching<Result (*)(Arguments...), member> {
    static Result call(Arguments... arguments) noexcept {
        try {
            return (given().*member)(arguments...);
        } catch (const std::exception &exception) {
            char message[1024];
            (void)std::snprintf(message, sizeof message, "threw: %s", exception.what());
            return static_cast<Result>(pw_fail(message));
        } catch (...) {
            return static_cast<Result>(pw_fail("threw what is not a std::exception"));
        }
    }

    static void install(pw_model &model) {
        if (model.*member != nullptr) {
            model.*member = call;
        }
    }
};

inline int main_catching(int argc, char **argv, const pw_model *original) {
    if (original == nullptr) {
        return pw_main(argc, argv, original);
    }
    pw_model model = given() = *original;
#define PW_CATCH_(member) catching<decltype(pw_model::member), &pw_model::member>::install(model)
    PW_CATCH_(init);
    PW_CATCH_(handle);
    PW_CATCH_(results);
    PW_CATCH_(finish);
    PW_CATCH_(prepare);
    PW_CATCH_(release);
    PW_CATCH_(copy);
    PW_CATCH_(free);
    PW_CATCH_(pack);
    PW_CATCH_(unpack);
#undef PW_CATCH_
    return pw_main(argc, argv, &model);
}

/* The library cannot catch a C++ exception, so none may reach it. */
#define pw_main(...) ::peekwarp::detail::main_catching(__VA_ARGS__)

#endif

} // namespace detail
} // namespace peekwarp
}

#endif
